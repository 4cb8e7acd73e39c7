import { StoredForwarder, StoredShare } from '#gen/mixcascade/forwarding/v1/stored';
import type { Entry, EntryKind } from '#libs/database';
import type { Keys } from './keys';

export const FORWARDER_LIFETIME_MS = 15 * 60_000;
const MAX_FORWARDERS = 20_000;
/** Whoever runs many forwarders is handed many users, so one network gets only a few. */
const MAX_FORWARDERS_PER_NETWORK = 8;
const MAX_SHARES = 100_000;

export interface ForwarderEntry extends StoredForwarder {
  /** Stays the same when the forwarder registers anew. */
  readonly mark: string;
}

export type ShareEntry = StoredShare & Entry;

export function withMark(keys: Keys, stored: StoredForwarder): ForwarderEntry {
  return { ...stored, mark: keys.hash('mark', stored.pin.toString('hex'), stored.secret.toString('hex')) };
}

/** A share only ever grows by one, so with its size as the version no replica can overwrite another's. */
export function shareEntry(stored: StoredShare): ShareEntry {
  return { ...stored, version: stored.marks.length, updatedAtMs: 0 };
}

export function forwarderKind(keys: Keys): EntryKind<ForwarderEntry> {
  return {
    name: 'forwarders',
    maxLifetimeMs: FORWARDER_LIFETIME_MS,
    maxEntries: MAX_FORWARDERS,
    maxEntriesPerOwner: MAX_FORWARDERS_PER_NETWORK,
    encode: (entry) => keys.seal(StoredForwarder.encode(entry).finish()),
    decode: (bytes) => withMark(keys, StoredForwarder.decode(keys.unseal(bytes))),
  };
}

export function shareKind(keys: Keys): EntryKind<ShareEntry> {
  return {
    name: 'forwarder-shares',
    // A share lives until its period ends. This only has to outlast the difference between replicas' clocks.
    maxLifetimeMs: FORWARDER_LIFETIME_MS,
    maxEntries: MAX_SHARES,
    encode: (entry) => keys.seal(StoredShare.encode(entry).finish()),
    decode: (bytes) => shareEntry(StoredShare.decode(keys.unseal(bytes))),
  };
}
