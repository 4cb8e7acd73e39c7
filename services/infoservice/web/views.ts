// What the HTTP API says about each kind of entry. These shapes are its JSON.
import { Announcement, type Load } from '#gen/mixcascade/directory/v1/announcement';
import { type ExitPolicy, MixStatement, type Strategy } from '#gen/mixcascade/directory/v1/statement';
import { formatDescriptor, type HolderView, holderView } from '#libs/descriptor';
import { type Listing, type Listings, operatorsOf } from '../listings';

export interface EntryView {
  readonly id: string;
  readonly version: number;
  readonly expiresAt: string;
}

export interface MixView extends EntryView, HolderView {
  readonly cascadeName: string;
  readonly position: number;
  readonly length: number;
}

/** An InfoService, or an exit. */
export interface AddressesView extends EntryView, HolderView {
  readonly addresses: readonly string[];
}

export interface CascadeView extends EntryView {
  readonly name: string;
  readonly strategy: string;
  readonly strategyParameters: Strategy['parameters'];
  readonly operators: number;
  readonly entryAddresses: readonly string[];
  readonly exitAddresses: readonly string[];
  readonly exitPolicy: ExitPolicy | null;
  readonly mixes: readonly HolderView[];
  readonly status: (Load & { readonly reportedAt: string; readonly recent: readonly Load[] }) | null;
  /** The content of a descriptor file. */
  readonly descriptor: unknown;
}

export function bodyOf({ announcement }: Listing): Announcement {
  return Announcement.decode(announcement.body);
}

export function mixView(listing: Listing): MixView {
  const { cascadeName, position, length } = MixStatement.decode(bodyOf(listing).mix?.body ?? Buffer.alloc(0));
  return { ...holderView(listing.signer), cascadeName, position, length, ...entryView(listing) };
}

export function addressesView(listing: Listing): AddressesView {
  const { infoservice, exitAddresses } = bodyOf(listing);
  const addresses = (infoservice ?? exitAddresses)?.addresses ?? [];
  return { ...holderView(listing.signer), addresses, ...entryView(listing) };
}

export function cascadeView(listing: Listing, listings: Listings): CascadeView {
  const { cascade = { statements: [] } } = bodyOf(listing);
  const statements = cascade.statements.map(({ body }) => MixStatement.decode(body));
  const { cascadeName, strategy, entryAddresses } = statements[0] ?? MixStatement.create();
  const exit = listings['exit-addresses'].get(listing.mixes.at(-1)?.id ?? '');
  return {
    ...entryView(listing),
    name: cascadeName,
    strategy: strategy?.name ?? '',
    strategyParameters: strategy?.parameters ?? {},
    operators: operatorsOf(listing),
    entryAddresses,
    exitAddresses: exit === undefined ? [] : addressesView(exit).addresses,
    exitPolicy: statements.at(-1)?.exitPolicy ?? null,
    mixes: listing.mixes.map(holderView),
    status: statusView(listing, listings.statuses.get(listing.signer.id)),
    descriptor: JSON.parse(formatDescriptor(cascade)),
  };
}

function statusView(cascade: Listing, report: Listing | undefined): CascadeView['status'] {
  const status = report && bodyOf(report).status;
  const load = status?.recent.at(-1);
  if (report === undefined || status?.cascadeId !== cascade.id || load === undefined) return null;
  return { ...load, reportedAt: dateOf(report.version), recent: status.recent };
}

function entryView({ id, version, expiresAtMs }: Listing): EntryView {
  return { id, version, expiresAt: dateOf(expiresAtMs) };
}

function dateOf(timeMs: number): string {
  return new Date(timeMs).toISOString();
}
