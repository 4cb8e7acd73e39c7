export interface Entry {
  readonly id: string;
  readonly version: number;
  /** Decides between two updates of one version. Times are milliseconds since 1970. */
  readonly updatedAtMs: number;
  readonly expiresAtMs: number;
}

export interface EntryKind<T extends Entry> {
  /** Stands in Redis keys and exports. */
  readonly name: string;
  /** The longest that an entry can live. An expired one is remembered so long, to keep older ones out. */
  readonly maxLifetimeMs: number;
  /** Both limits count remembered entries too. */
  readonly maxEntries: number;
  readonly maxEntriesPerOwner?: number;
  /**
   * If set, replicas write back what Redis has lost in a restart or a failover. Only for a kind that is never
   * removed from or cleared, since a replica that missed such a write would undo it.
   */
  readonly refill?: { readonly ownerOf: (entry: T) => string };
  readonly encode: (entry: T) => Uint8Array;
  readonly decode: (bytes: Buffer) => T;
}

export type DatabaseEvent<T> =
  | { readonly type: 'snapshot'; readonly entries: readonly T[] }
  | { readonly type: 'added' | 'renewed' | 'removed'; readonly entry: T }
  | { readonly type: 'cleared' };

export type Observer<T> = (event: DatabaseEvent<T>) => void;

/** Reads come from this process's memory. They never wait or fail, and never give an expired entry. */
export interface DatabaseView<T extends Entry> {
  get(id: string): T | undefined;
  list(): T[];
  count(): number;
  random(): T | undefined;
  /** The newest update of an id, even if it has expired. */
  remembered(id: string): T | undefined;
  listRemembered(): T[];
  /** Grows whenever any read would give another answer, so results can be cached under it. */
  revision(): number;
  /** Gives a snapshot and then every change, once and in order. Returns the function that ends this. */
  observe(observer: Observer<T>): () => void;
}

/** The entries of one kind. Writes are atomic across replicas, and fail with `StoreUnavailableError`. */
export interface Database<T extends Entry> extends DatabaseView<T> {
  readonly kind: EntryKind<T>;
  /**
   * Stores an update if it is unknown or newer, and says whether it did. One that has expired removes the
   * entry. Fails with `QuotaError` if a new id would pass the limit of the kind or of `owner`.
   */
  update(entry: T, owner?: string): Promise<boolean>;
  /** Forgets an id altogether, and says whether it was known. */
  remove(id: string): Promise<boolean>;
  clear(): Promise<void>;
  /** Resolves when reads show all that any replica had written before the call. */
  refresh(): Promise<void>;
}

export interface RateLimit {
  readonly max: number;
  readonly windowMs: number;
}

/** What the replicas of a service share. */
export interface Store {
  /** Call it once for each kind. */
  open<T extends Entry>(kind: EntryKind<T>): Database<T>;
  /**
   * Counts one use of `key`, atomically across replicas. Gives 0 if it is within the limit, or else the
   * milliseconds until the window ends. A window starts with its first use. Keys are stored as they are, so
   * hash whatever names a user.
   */
  limit(key: string, limit: RateLimit): Promise<number>;
  /**
   * Undefined once every database has been read. A later outage leaves reads working, so it does not count.
   */
  whyNotReady(): string | undefined;
  /** Whether writes can be expected to work. */
  readonly connected: boolean;
  close(): void;
}

/** The store did not answer. A write may or may not have happened, and is safe to repeat. */
export class StoreUnavailableError extends Error {
  override readonly name = 'StoreUnavailableError';
}

export class QuotaError extends Error {
  override readonly name = 'QuotaError';

  constructor(
    kind: Pick<EntryKind<Entry>, 'name' | 'maxEntries' | 'maxEntriesPerOwner'>,
    of: 'kind' | 'owner',
  ) {
    super(
      of === 'kind'
        ? `the limit of ${kind.maxEntries} ${kind.name} is reached`
        : `the limit of ${kind.maxEntriesPerOwner ?? 0} ${kind.name} for one owner is reached`,
    );
  }
}

export function isNewer(update: Entry, known: Entry): boolean {
  return update.version === known.version
    ? update.updatedAtMs > known.updatedAtMs
    : update.version > known.version;
}

/**
 * When an update that arrives `now` may be forgotten. Refuses numbers that the two stores would read
 * differently.
 */
export function rememberUntil<T extends Entry>(kind: EntryKind<T>, entry: T, now: number): number {
  if (
    ![entry.version, entry.updatedAtMs, entry.expiresAtMs].every((n) => Number.isSafeInteger(n) && n >= 0)
  ) {
    throw new RangeError("an entry's version and times must be whole numbers from 0");
  }
  return Math.max(entry.expiresAtMs, now + kind.maxLifetimeMs);
}
