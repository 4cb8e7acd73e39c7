import { randomInt } from 'node:crypto';
import { messageOf } from '#libs/input';
import type { Logger } from '#libs/telemetry';
import { type DatabaseEvent, type DatabaseView, type Entry, isNewer, type Observer } from './database';
import { Deadlines } from './deadlines';

export interface Row<T> {
  readonly entry: T;
  readonly rememberedUntilMs: number;
}

export interface TableContext {
  readonly log: Logger;
  readonly now: () => number;
}

/**
 * The entries of one kind in this process's memory, with their expiry and their observers. It is the truth of
 * the in-memory database and the cache of the one on Redis; the subclass decides what goes in.
 */
export abstract class Table<T extends Entry> implements DatabaseView<T> {
  private readonly rows = new Map<string, Row<T>>();
  /** The entries that have not expired, densely packed so that a random one costs one step. */
  private readonly live: T[] = [];
  private readonly places = new Map<string, number>();
  /** A live entry's expiry, or else when its row is forgotten. */
  private readonly deadlines = new Deadlines();
  private changes = 0;
  private readonly observers = new Set<{ observer: Observer<T> }>();
  private readonly undelivered: (() => void)[] = [];
  private delivering = false;

  constructor(protected readonly context: TableContext) {}

  get(id: string): T | undefined {
    this.sweep();
    return this.places.has(id) ? this.rows.get(id)?.entry : undefined;
  }

  list(): T[] {
    this.sweep();
    return [...this.live];
  }

  count(): number {
    this.sweep();
    return this.live.length;
  }

  random(): T | undefined {
    const count = this.count();
    return count === 0 ? undefined : this.live[randomInt(count)];
  }

  remembered(id: string): T | undefined {
    return this.row(id)?.entry;
  }

  listRemembered(): T[] {
    return this.listRows().map(({ entry }) => entry);
  }

  revision(): number {
    this.sweep();
    return this.changes;
  }

  observe(observer: Observer<T>): () => void {
    const entries = this.list();
    const registration = { observer };
    this.observers.add(registration);
    this.emit({ type: 'snapshot', entries }, [registration]);
    return () => this.observers.delete(registration);
  }

  /** Expires and forgets what is due, earliest first. Every read does so; a timer does it for observers. */
  sweep(): void {
    const now = this.context.now();
    for (let id = this.deadlines.takeDue(now); id !== undefined; id = this.deadlines.takeDue(now)) {
      const row = this.rows.get(id);
      if (row === undefined || !this.places.has(id)) {
        this.forget(id);
      } else {
        this.deadlines.set(id, row.rememberedUntilMs);
        this.changes++;
        this.retire(id);
      }
    }
  }

  protected get rowCount(): number {
    return this.rows.size;
  }

  protected row(id: string): Row<T> | undefined {
    this.sweep();
    return this.rows.get(id);
  }

  protected listRows(): Row<T>[] {
    this.sweep();
    return [...this.rows.values()];
  }

  protected put(row: Row<T>): void {
    const { entry } = row;
    const isLive = entry.expiresAtMs > this.context.now();
    this.rows.set(entry.id, row);
    this.deadlines.set(entry.id, isLive ? entry.expiresAtMs : row.rememberedUntilMs);
    this.changes++;
    if (!isLive) return this.retire(entry.id);
    const known = this.places.get(entry.id);
    const place = known ?? this.live.length;
    this.places.set(entry.id, place);
    this.live[place] = entry;
    this.emit({ type: known === undefined ? 'added' : 'renewed', entry });
  }

  protected forget(id: string): void {
    this.rows.delete(id);
    this.deadlines.delete(id);
    this.changes++;
    this.retire(id);
  }

  protected forgetAll(): void {
    this.sweep();
    this.live.length = 0;
    this.places.clear();
    for (const id of [...this.rows.keys()]) this.forget(id);
    this.emit({ type: 'cleared' });
  }

  /** Takes on another content. Observers hear only of the differences. */
  protected replaceAll(rows: ReadonlyMap<string, Row<T>>): void {
    for (const id of [...this.rows.keys()]) if (!rows.has(id)) this.forget(id);
    for (const row of rows.values()) {
      const known = this.remembered(row.entry.id);
      if (known === undefined || isNewer(row.entry, known) || isNewer(known, row.entry)) this.put(row);
    }
  }

  private retire(id: string): void {
    const place = this.places.get(id);
    const entry = place === undefined ? undefined : this.live[place];
    if (place === undefined || entry === undefined) return;
    this.places.delete(id);
    const last = this.live.pop();
    if (last !== undefined && place < this.live.length) {
      this.live[place] = last;
      this.places.set(last.id, place);
    }
    this.emit({ type: 'removed', entry });
  }

  /** An observer may read or write, and so cause events. Those wait until all have heard of this one. */
  private emit(event: DatabaseEvent<T>, audience = [...this.observers]): void {
    for (const registration of audience) {
      this.undelivered.push(() => {
        if (this.observers.has(registration)) registration.observer(event);
      });
    }
    if (this.delivering) return;
    this.delivering = true;
    for (const deliver of this.undelivered) {
      try {
        deliver();
      } catch (error) {
        this.context.log.error({ cause: messageOf(error) }, 'an observer of the database failed');
      }
    }
    this.undelivered.length = 0;
    this.delivering = false;
  }
}
