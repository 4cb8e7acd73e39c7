import type { Database, Entry, EntryKind, RateLimit, Store } from './database';
import { isNewer, QuotaError, rememberUntil } from './database';
import { Deadlines } from './deadlines';
import { Table, type TableContext } from './table';

const SWEEP_INTERVAL_MS = 250;
const MAX_RATE_WINDOWS = 1_000_000;

/** A store for a service of one process. It is lost when the process ends. */
export class MemoryStore implements Store {
  readonly connected = true;
  private readonly tables: { sweep(): void }[] = [];
  private readonly windows = new Map<string, { uses: number; endsAtMs: number }>();
  private readonly windowEnds = new Deadlines();
  private readonly sweeper = setInterval(() => {
    for (const table of this.tables) table.sweep();
  }, SWEEP_INTERVAL_MS).unref();

  constructor(private readonly context: TableContext) {}

  open<T extends Entry>(kind: EntryKind<T>): Database<T> {
    const database = new MemoryDatabase(kind, this.context);
    this.tables.push(database);
    return database;
  }

  limit(key: string, { max, windowMs }: RateLimit): Promise<number> {
    const now = this.context.now();
    for (let due = this.windowEnds.takeDue(now); due !== undefined; due = this.windowEnds.takeDue(now)) {
      this.windows.delete(due);
    }
    let window = this.windows.get(key);
    if (window === undefined) {
      // Making room would let a flood of keys lift everyone's limit.
      if (this.windows.size >= MAX_RATE_WINDOWS) return Promise.resolve(windowMs);
      window = { uses: 0, endsAtMs: now + windowMs };
      this.windows.set(key, window);
      this.windowEnds.set(key, window.endsAtMs);
    }
    return Promise.resolve(++window.uses <= max ? 0 : window.endsAtMs - now);
  }

  whyNotReady(): undefined {
    return undefined;
  }

  close(): void {
    clearInterval(this.sweeper);
  }
}

class MemoryDatabase<T extends Entry> extends Table<T> implements Database<T> {
  private readonly owners = new Map<string, string>();
  private readonly ownedCounts = new Map<string, number>();

  constructor(
    readonly kind: EntryKind<T>,
    context: TableContext,
  ) {
    super(context);
  }

  update(entry: T, owner?: string): Promise<boolean> {
    return new Promise((resolve) => resolve(this.store(entry, owner)));
  }

  remove(id: string): Promise<boolean> {
    const known = this.row(id) !== undefined;
    if (known) this.forget(id);
    return Promise.resolve(known);
  }

  clear(): Promise<void> {
    this.forgetAll();
    return Promise.resolve();
  }

  refresh(): Promise<void> {
    return Promise.resolve();
  }

  protected override forget(id: string): void {
    const owner = this.owners.get(id);
    this.owners.delete(id);
    if (owner !== undefined) {
      const left = (this.ownedCounts.get(owner) ?? 0) - 1;
      if (left > 0) this.ownedCounts.set(owner, left);
      else this.ownedCounts.delete(owner);
    }
    super.forget(id);
  }

  private store(entry: T, owner = ''): boolean {
    const rememberedUntilMs = rememberUntil(this.kind, entry, this.context.now());
    const known = this.row(entry.id);
    if (known === undefined) this.admit(entry.id, owner);
    else if (!isNewer(entry, known.entry)) return false;
    this.put({ entry, rememberedUntilMs });
    return true;
  }

  private admit(id: string, owner: string): void {
    if (this.rowCount >= this.kind.maxEntries) throw new QuotaError(this.kind, 'kind');
    if (owner === '') return;
    const owned = this.ownedCounts.get(owner) ?? 0;
    if (owned >= (this.kind.maxEntriesPerOwner ?? Infinity)) throw new QuotaError(this.kind, 'owner');
    this.owners.set(id, owner);
    this.ownedCounts.set(owner, owned + 1);
  }
}
