import type { Entry } from '#gen/mixcascade/infoservice/v1/infoservice';
import type { DatabaseView } from '#libs/database';
import { byId, type Listing, sizeOf } from '../listings';

export const MAX_PAGE_ENTRIES = 1000;
const MAX_PAGE_BYTES = 256 * 1024;

export function entryOf({ id, version, expiresAtMs, announcement }: Listing): Entry {
  return { id, version, expiresAtMs, announcement };
}

/** As many listings from `start` as fit one message, and one at least. */
export function pageFrom(
  listings: readonly Listing[],
  start: number,
  maxEntries = MAX_PAGE_ENTRIES,
): Listing[] {
  let bytes = 0;
  const page = listings.slice(start, start + maxEntries);
  const firstTooMany = page.findIndex((listing) => (bytes += sizeOf(listing)) > MAX_PAGE_BYTES);
  return firstTooMany < 0 ? page : page.slice(0, Math.max(1, firstTooMany));
}

/** Listings in the order of their ids. A page's token is its last id, which any replica understands. */
export class SortedListings {
  private sorted: Listing[] = [];
  private revision = -1;

  constructor(
    private readonly database: Pick<DatabaseView<Listing>, 'revision'>,
    private readonly read: () => Listing[],
  ) {}

  page(
    token: string,
    take: (all: readonly Listing[], start: number) => Listing[],
  ): { listings: Listing[]; nextPageToken: string } {
    const revision = this.database.revision();
    if (revision !== this.revision) [this.sorted, this.revision] = [this.read().sort(byId), revision];
    const start = this.sorted.findIndex(({ id }) => id > token);
    const listings = start < 0 ? [] : take(this.sorted, start);
    const last = listings.at(-1);
    return { listings, nextPageToken: last === undefined || last === this.sorted.at(-1) ? '' : last.id };
  }
}
