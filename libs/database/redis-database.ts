// A write goes to Redis alone, where a script also appends it to a log. The cache changes only by following
// that log, so every replica sees the same changes in the same order, whoever wrote them and whatever the bus
// lost. If the cache's place in the log is gone (the replica fell behind, Redis was emptied, or a failover
// lost the last writes), it reads all records again.
import { StoredRecord } from '#gen/mixcascade/database/v1/record';
import { messageOf } from '#libs/input';
import type { Database, Entry, EntryKind } from './database';
import { isNewer, QuotaError, rememberUntil, StoreUnavailableError } from './database';
import type { LogItem, RedisConnection } from './redis-connection';
import { KEY_NAMES, type ScriptName } from './redis-scripts';
import { type Row, Table, type TableContext } from './table';

const RECORD_FORMAT = 1;
const LOG_BATCH = 256;

export interface RedisDatabaseContext extends TableContext {
  readonly redis: RedisConnection;
  readonly keyPrefix: string;
  /** Tells the other replicas that the log has grown. */
  readonly onWritten: () => void;
}

export class RedisDatabase<T extends Entry> extends Table<T> implements Database<T> {
  private readonly keys: string[];
  /** The last item of the log that the cache shows. */
  private position?: string;
  private reading: Promise<unknown> = Promise.resolve();
  private nextReading?: Promise<void>;

  constructor(
    readonly kind: EntryKind<T>,
    protected override readonly context: RedisDatabaseContext,
  ) {
    super(context);
    this.keys = KEY_NAMES.map((name) => this.key(name));
  }

  get loaded(): boolean {
    return this.position !== undefined;
  }

  async update(entry: T, owner = ''): Promise<boolean> {
    const rememberedUntilMs = rememberUntil(this.kind, entry, this.context.now());
    return this.write('update', ...this.updateArguments({ entry, rememberedUntilMs }, owner));
  }

  remove(id: string): Promise<boolean> {
    return this.write('remove', this.context.now(), id);
  }

  async clear(): Promise<void> {
    await this.write('clear');
  }

  /** One reading runs at a time, and all who ask meanwhile share the next. */
  refresh(): Promise<void> {
    if (this.nextReading === undefined) {
      this.nextReading = this.reading.then(() => {
        this.nextReading = undefined;
        return this.catchUp();
      });
      this.reading = this.nextReading.catch(() => undefined);
    }
    return this.nextReading;
  }

  /** Frees in Redis what is no longer remembered. */
  async sweepRedis(): Promise<void> {
    const now = this.context.now();
    await this.context.redis.run('sweep', this.keys, now, Math.max(0, now - this.kind.maxLifetimeMs));
  }

  private updateArguments({ entry, rememberedUntilMs }: Row<T>, owner: string): (string | number | Buffer)[] {
    const { encode, maxEntries, maxEntriesPerOwner = maxEntries } = this.kind;
    const stored = { formatVersion: RECORD_FORMAT, entry: Buffer.from(encode(entry)), rememberedUntilMs };
    const record = Buffer.from(StoredRecord.encode(stored).finish());
    const stamp = [entry.id, entry.version, entry.updatedAtMs, owner];
    return [this.context.now(), ...stamp, record, rememberedUntilMs, maxEntries, maxEntriesPerOwner];
  }

  private async write(script: ScriptName, ...args: (string | number | Buffer)[]): Promise<boolean> {
    const outcome = await this.context.redis.run(script, this.keys, ...args);
    if (outcome === 'kind' || outcome === 'owner') throw new QuotaError(this.kind, outcome);
    if (outcome !== 'changed') return false;
    this.context.onWritten();
    // The write stands even if it cannot be read back just now.
    await this.refresh().catch(() => undefined);
    return true;
  }

  private async catchUp(): Promise<void> {
    const followed =
      this.position !== undefined &&
      (await this.follow(this.position, ({ position, action, id, record }) => {
        this.position = position;
        const row = action === 'put' ? this.decode(record) : undefined;
        this.sweep();
        if (row !== undefined) this.put(row);
        else if (action === 'clear') this.forgetAll();
        else if (action !== 'start') this.forget(id);
      }));
    if (!followed) await this.reload();
  }

  /** A scan is not atomic, so the writes made during it are played over its result. */
  private async reload(): Promise<void> {
    const { redis } = this.context;
    const rows = new Map<string, Row<T>>();
    const stage = (id: string, row: Row<T> | undefined): unknown =>
      row ? rows.set(id, row) : rows.delete(id);
    let reached = String(await redis.run('head', this.keys));
    for await (const [id, record] of redis.scan(this.key('records'))) stage(id, this.decode(record));
    const playLog = async (): Promise<void> => {
      const followed = await this.follow(reached, ({ position, action, id, record }) => {
        reached = position;
        if (action === 'clear') rows.clear();
        else if (action !== 'start') stage(id, action === 'put' ? this.decode(record) : undefined);
      });
      if (!followed) throw new StoreUnavailableError('Redis changed faster than it could be read');
    };
    await playLog();
    await this.refill(rows, playLog);
    this.position = reached;
    this.replaceAll(rows);
  }

  /** Writes back what the cache has and Redis lacks. Each write is an update, so nothing newer is harmed. */
  private async refill(inRedis: ReadonlyMap<string, Row<T>>, playLog: () => Promise<void>): Promise<void> {
    const { refill, name } = this.kind;
    if (refill === undefined) return;
    const lost = this.listRows().filter(({ entry }) => {
      const stored = inRedis.get(entry.id);
      return stored === undefined || isNewer(entry, stored.entry);
    });
    if (lost.length === 0) return;
    this.context.log.warn({ kind: name, entries: lost.length }, 'writing back what Redis has lost');
    for (let start = 0; start < lost.length; start += LOG_BATCH) {
      const writes = lost
        .slice(start, start + LOG_BATCH)
        .map((row) =>
          this.context.redis.run(
            'update',
            this.keys,
            ...this.updateArguments(row, refill.ownerOf(row.entry)),
          ),
        );
      await Promise.all(writes);
      await playLog();
    }
    this.context.onWritten();
  }

  /** Hands over the items after `start`. Says false if the log no longer holds the place. */
  private async follow(start: string, apply: (item: LogItem) => void): Promise<boolean> {
    for (let position = start; ;) {
      const [known, ...items] = await this.context.redis.readLog(this.key('log'), position, 1 + LOG_BATCH);
      if (known?.position !== position) return false;
      for (const item of items) {
        apply(item);
        position = item.position;
      }
      if (items.length < LOG_BATCH) return true;
    }
  }

  private decode(record: Buffer): Row<T> | undefined {
    try {
      const { formatVersion, entry, rememberedUntilMs } = StoredRecord.decode(record);
      if (formatVersion !== RECORD_FORMAT) throw new Error(`its format version is ${formatVersion}`);
      return { entry: this.kind.decode(entry), rememberedUntilMs };
    } catch (error) {
      this.context.log.warn(
        { kind: this.kind.name, cause: messageOf(error) },
        'passed over a record in Redis',
      );
      return undefined;
    }
  }

  private key(name: (typeof KEY_NAMES)[number]): string {
    return `${this.context.keyPrefix}:${this.kind.name}:${name}`;
  }
}
