import type { Bus } from '#libs/bus';
import type { Database, Entry, EntryKind, RateLimit, Store } from './database';
import { RedisConnection, type RedisConnectionOptions } from './redis-connection';
import { RedisDatabase } from './redis-database';

const KEY_FORMAT = 'v1';
/** The longest that a replica lags when the bus is down or has lost the last event. */
const POLL_INTERVAL_MS = 1000;
const POLLS_PER_SWEEP = 10;

export interface RedisStoreOptions extends RedisConnectionOptions {
  readonly installation: string;
  readonly bus: Pick<Bus, 'publish' | 'subscribe'>;
  readonly now: () => number;
}

type Cache = Pick<RedisDatabase<Entry>, 'loaded' | 'refresh' | 'sweep' | 'sweepRedis'>;

/** A store that replicas share. The bus only says when to read Redis; no entry travels on it. */
export class RedisStore implements Store {
  private readonly redis: RedisConnection;
  private readonly keyPrefix: string;
  private readonly caches: Cache[] = [];
  private readonly subscriptions: (() => void)[] = [];
  private polls = 0;
  private readonly poller = setInterval(() => this.poll(), POLL_INTERVAL_MS).unref();

  constructor(private readonly options: RedisStoreOptions) {
    this.keyPrefix = `mixcascade:${KEY_FORMAT}:${options.installation}`;
    this.redis = new RedisConnection(options, () => this.poll());
  }

  get connected(): boolean {
    return this.redis.connected;
  }

  open<T extends Entry>(kind: EntryKind<T>): Database<T> {
    const { bus, log, now } = this.options;
    const { redis, keyPrefix } = this;
    const event = `database.${kind.name}`;
    const database = new RedisDatabase(kind, {
      redis,
      keyPrefix,
      log,
      now,
      onWritten: () => bus.publish(event),
    });
    const read = (): void => inBackground(database.refresh());
    this.caches.push(database);
    this.subscriptions.push(bus.subscribe(event, { onEvent: read, onGap: read }));
    read();
    return database;
  }

  async limit(key: string, { max, windowMs }: RateLimit): Promise<number> {
    return Number(await this.redis.run('limit', [`${this.keyPrefix}:limit:${key}`], max, windowMs));
  }

  whyNotReady(): string | undefined {
    if (this.caches.every(({ loaded }) => loaded)) return undefined;
    return `Redis has not been read yet${this.redis.cause === undefined ? '' : `: ${this.redis.cause}`}`;
  }

  close(): void {
    clearInterval(this.poller);
    for (const unsubscribe of this.subscriptions) unsubscribe();
    this.redis.close();
  }

  private poll(): void {
    const sweepIsDue = ++this.polls % POLLS_PER_SWEEP === 0;
    for (const cache of this.caches) {
      cache.sweep();
      inBackground(cache.refresh());
      if (sweepIsDue) inBackground(cache.sweepRedis());
    }
  }
}

/** The connection logs each fault, and the next poll tries again. */
function inBackground(work: Promise<void>): void {
  work.catch(() => undefined);
}
