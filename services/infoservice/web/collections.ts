import type { KindName } from '#libs/infoservice-client';
import type { Markup } from '#libs/presentation';
import { byId, type Listing, type Listings } from '../listings';
import { addressesView, cascadeView, mixView } from './views';
import { cascadeXml, exitXml, infoServiceXml, mixXml, XML_DECLARATION } from './xml';

export type Format = 'json' | 'xml';

/** What stands under `/v1/KIND`. */
export interface Collection {
  /** Changes whenever an answer might. */
  revision(): number;
  has(id: string): boolean;
  all(format: Format): string;
  one(id: string, format: Format): string;
}

interface CollectionSpec<View> {
  readonly names: Readonly<Record<Format, string>>;
  /** Its own kind, then those that its view draws on. */
  readonly kinds: readonly [KindName, ...KindName[]];
  readonly view: (listing: Listing, listings: Listings) => View;
  readonly xml: (view: View, listing: Listing) => Markup;
}

export function createCollections(listings: Listings): ReadonlyMap<string, Collection> {
  function collection<View>({ names, kinds, view, xml }: CollectionSpec<View>): [string, Collection] {
    const database = listings[kinds[0]];
    const render = (listing: Listing, format: Format): string => {
      const shown = view(listing, listings);
      return format === 'json' ? JSON.stringify(shown) : xml(shown, listing).toString();
    };
    const methods: Collection = {
      revision: () => kinds.reduce((sum, kind) => sum + listings[kind].revision(), 0),
      has: (id) => database.get(id) !== undefined,
      all(format) {
        const items = database
          .list()
          .sort(byId)
          .map((listing) => render(listing, format));
        if (format === 'json') return `{"${names.json}":[${items.join(',')}]}\n`;
        return `${XML_DECLARATION}<${names.xml}>\n${items.join('')}</${names.xml}>\n`;
      },
      one(id, format) {
        // It may have expired in the moment since `has`.
        const listing = database.remembered(id);
        const item = listing === undefined ? '' : render(listing, format);
        return format === 'json' ? `${item}\n` : XML_DECLARATION + item;
      },
    };
    return [kinds[0], methods];
  }

  return new Map([
    collection({
      names: { json: 'cascades', xml: 'Cascades' },
      kinds: ['cascades', 'statuses', 'exit-addresses'],
      view: cascadeView,
      xml: cascadeXml,
    }),
    collection({ names: { json: 'mixes', xml: 'Mixes' }, kinds: ['mixes'], view: mixView, xml: mixXml }),
    collection({
      names: { json: 'infoservices', xml: 'InfoServices' },
      kinds: ['infoservices'],
      view: addressesView,
      xml: infoServiceXml,
    }),
    collection({
      names: { json: 'exitAddresses', xml: 'ExitAddresses' },
      kinds: ['exit-addresses'],
      view: addressesView,
      xml: exitXml,
    }),
  ]);
}
