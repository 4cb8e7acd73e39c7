import { isIP } from 'node:net';
import { Redis, type RedisOptions } from 'ioredis';
import { codeOf, messageOf } from '#libs/input';
import type { Logger } from '#libs/telemetry';
import { StoreUnavailableError } from './database';
import { type ScriptName, SCRIPTS } from './redis-scripts';
import type { RedisUrl } from './redis-url';

const MAX_RECONNECT_MS = 1000;
const SCAN_BATCH = 256;

export interface RedisConnectionOptions {
  readonly url: RedisUrl;
  readonly sentinelPassword?: string;
  /** PEM roots for the servers' certificates, in place of the system's. */
  readonly ca?: string;
  readonly timeoutMs: number;
  readonly log: Logger;
}

export interface LogItem {
  readonly position: string;
  readonly action: string;
  readonly id: string;
  readonly record: Buffer;
}

type Argument = string | number | Buffer;
type ScriptCommands = Record<`${ScriptName}Script`, (...args: Argument[]) => Promise<string | number>>;

/** The only user of ioredis. No command waits for a connection or is sent twice: it fails, and soon. */
export class RedisConnection {
  private readonly redis: Redis & ScriptCommands;
  private fault?: string;
  /** ioredis only reports a failed SELECT, and goes on in database 0. */
  private setUpFailed = false;
  private retry?: NodeJS.Timeout;

  constructor(
    private readonly options: RedisConnectionOptions,
    onConnected: () => void,
  ) {
    this.redis = new Redis(clientOptions(options)) as Redis & ScriptCommands;
    for (const [name, lua] of Object.entries(SCRIPTS)) this.redis.defineCommand(`${name}Script`, { lua });
    this.redis.on('connect', () => {
      clearTimeout(this.retry);
      this.setUpFailed = false;
    });
    this.redis.on('error', (error) => {
      if (this.redis.status === 'connect') this.setUpFailed = true;
      this.report(error);
    });
    this.redis.on('ready', () => {
      if (this.setUpFailed) {
        this.retry = setTimeout(() => this.redis.disconnect(true), MAX_RECONNECT_MS).unref();
        return;
      }
      options.log.info('connected to Redis');
      onConnected();
    });
  }

  get connected(): boolean {
    return this.redis.status === 'ready' && !this.setUpFailed;
  }

  /** The latest failure, unless a command has worked since. */
  get cause(): string | undefined {
    return this.fault;
  }

  run(script: ScriptName, keys: readonly string[], ...args: Argument[]): Promise<string | number> {
    return this.attempt(() => this.redis[`${script}Script`](keys.length, ...keys, ...args));
  }

  /** Reads a stream from `position`, that item included. */
  async readLog(key: string, position: string, count: number): Promise<LogItem[]> {
    const items = await this.attempt(() => this.redis.xrangeBuffer(key, position, '+', 'COUNT', count));
    return items.map(([at, [action, id, , record = Buffer.alloc(0)]]) => ({
      position: String(at),
      action: String(action),
      id: String(id),
      record,
    }));
  }

  async *scan(key: string): AsyncGenerator<[field: string, value: Buffer]> {
    let cursor = '0';
    do {
      const [next, items] = await this.attempt(() =>
        this.redis.hscanBuffer(key, cursor, 'COUNT', SCAN_BATCH),
      );
      for (const [index, value] of items.entries())
        if (index % 2 === 1) yield [String(items[index - 1]), value];
      cursor = String(next);
    } while (cursor !== '0');
  }

  close(): void {
    clearTimeout(this.retry);
    this.redis.disconnect();
  }

  private async attempt<Result>(command: () => Promise<Result>): Promise<Result> {
    if (!this.connected)
      throw new StoreUnavailableError(`Redis is unavailable: ${this.fault ?? 'not connected'}`);
    try {
      const result = await command();
      this.fault = undefined;
      return result;
    } catch (error) {
      // ioredis's error holds the command's arguments, so it is not passed on as the cause.
      throw new StoreUnavailableError(`Redis is unavailable: ${this.report(error)}`);
    }
  }

  private report(error: unknown): string {
    const cause = codeOf(error) ?? messageOf(error).replace(/ Retrying from scratch after \d+ms\./, '');
    if (cause !== this.fault) this.options.log.warn({ cause }, 'Redis is unavailable');
    this.fault = cause;
    return cause;
  }
}

function clientOptions({ url, sentinelPassword, ca, timeoutMs }: RedisConnectionOptions): RedisOptions {
  const backOff = (attempts: number): number => Math.min(attempts * 100, MAX_RECONNECT_MS);
  const tls = url.tls || ca !== undefined ? { ca } : undefined;
  const common: RedisOptions = {
    username: url.user,
    password: url.password,
    db: url.database,
    protocol: 2,
    connectTimeout: 2 * timeoutMs,
    commandTimeout: timeoutMs,
    // A frozen server keeps its socket open. Dropping it frees the commands that wait there.
    socketTimeout: 2 * timeoutMs,
    disconnectTimeout: 0,
    enableOfflineQueue: false,
    autoResendUnfulfilledCommands: false,
    retryStrategy: backOff,
    // A master that has been demoted answers so.
    reconnectOnError: (error) => error.message.includes('READONLY'),
  };
  if (url.master === undefined) {
    const [address] = url.addresses;
    const servername = address !== undefined && isIP(address.host) === 0 ? address.host : undefined;
    return { ...common, ...address, tls: tls && { ...tls, servername } };
  }
  return {
    ...common,
    name: url.master,
    sentinels: url.addresses.map((address) => ({ ...address })),
    sentinelPassword,
    sentinelCommandTimeout: timeoutMs,
    sentinelRetryStrategy: backOff,
    sentinelReconnectStrategy: backOff,
    // Otherwise a Sentinel could name further hosts, which would be sent the password.
    updateSentinels: false,
    failoverDetector: true,
    tls,
    sentinelTLS: tls,
    enableTLSForSentinelMode: tls !== undefined,
  };
}
