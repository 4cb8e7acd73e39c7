import type { SignedDocument } from '#gen/mixcascade/directory/v1/statement';
import { Listing as StoredListing, type Party } from '#gen/mixcascade/infoservice/v1/listing';
import type { Database, Entry, EntryKind, Store } from '#libs/database';
import type { KindName, VerifiedAnnouncement } from '#libs/infoservice-client';
import { forEachKind, KINDS, MAX_CLOCK_LEAD_MS } from '#libs/infoservice-client';

export interface Listing extends Entry {
  readonly announcement: SignedDocument;
  readonly signer: Party;
  readonly mixes: Party[];
}

export type Listings = Readonly<Record<KindName, Database<Listing>>>;

export interface Quotas {
  readonly maxEntries: number;
  readonly maxEntriesPerOperator: number;
}

export function openListings(store: Store, quotas: Quotas): Listings {
  return forEachKind((kind) => store.open(entryKind(kind, quotas)));
}

/** `holders` are the signer, then those of the statements in the announcement. */
export function listingOf(
  { kind, id, body, signer, expiresAtMs }: VerifiedAnnouncement,
  holders: readonly Party[],
): Listing {
  const [signingHolder, ...mixes] = holders;
  if (signingHolder === undefined) throw new RangeError('an announcement has a signer');
  const certificateExpiries = holders.map((holder) => holder.certificateExpiresAtMs);
  return {
    id,
    version: body.issuedAtMs,
    updatedAtMs: body.issuedAtMs,
    expiresAtMs: Math.min(expiresAtMs, ...certificateExpiries),
    announcement: signer.signed,
    signer: signingHolder,
    mixes: kind === 'cascades' ? mixes : [],
  };
}

/** An older announcement is refused outright, so a withdrawal need be remembered for no longer. */
export function isRecent(kind: KindName, version: number, now: number): boolean {
  return version + KINDS[kind].lifetimeMs > now;
}

export function byId(a: Pick<Entry, 'id'>, b: Pick<Entry, 'id'>): number {
  return a.id < b.id ? -1 : Number(a.id > b.id);
}

export function operatorsOf({ mixes }: Listing): number {
  return new Set(mixes.map(({ operatorId }) => operatorId)).size;
}

export function sizeOf({ announcement: { body, signature, certificates } }: Listing): number {
  return certificates.reduce((sum, { length }) => sum + length, body.length + signature.length);
}

function entryKind(name: KindName, { maxEntries, maxEntriesPerOperator }: Quotas): EntryKind<Listing> {
  return {
    name,
    maxLifetimeMs: KINDS[name].lifetimeMs + MAX_CLOCK_LEAD_MS,
    maxEntries,
    maxEntriesPerOwner: maxEntriesPerOperator,
    refill: { ownerOf: ({ signer }) => signer.operatorId },
    encode: (listing) => StoredListing.encode(listing).finish(),
    decode(bytes) {
      // A copy, or each entry would hold on to the whole reply of Redis's that it came in.
      const { announcement, signer, ...rest } = StoredListing.decode(Uint8Array.from(bytes));
      if (announcement === undefined || signer === undefined) throw new Error('it is not a listing');
      return { ...rest, updatedAtMs: rest.version, announcement, signer };
    },
  };
}
