import { type Bus, busSettings, readRoots } from '#libs/bus';
import { InputError } from '#libs/input';
import { duration, optional, path, secret, type SettingsOf, withDefault } from '#libs/settings';
import type { Logger } from '#libs/telemetry';
import type { Store } from './database';
import { MemoryStore } from './memory';
import { redisUrl } from './redis-url';

/** What a service takes to run as several replicas: Redis, and NATS to hear of changes at once. */
export const storeSettings = {
  redisUrl: optional(
    redisUrl,
    'the Redis that replicas share: redis[s]://[USER:PASSWORD@]HOST[/DB] or ' +
      'redis[s]+sentinel://HOST,HOST/MASTER[/DB]; without it, entries are kept in memory',
  ),
  redisPassword: optional(secret, "Redis's password, in place of one in the URL"),
  redisSentinelPassword: optional(secret, "the Sentinels' own password"),
  redisCa: optional(path, "PEM roots for Redis's certificate, in place of the system's"),
  redisTimeout: withDefault(duration('50ms', '1m'), '1s', 'how long Redis may take to answer'),
  ...busSettings,
};

/** Gives a store on Redis, or in memory if no Redis is set. It connects in the background. */
export async function openStore(
  settings: SettingsOf<typeof storeSettings>,
  { bus, log, now = Date.now }: { bus: Bus; log: Logger; now?: () => number },
): Promise<Store> {
  const { redisUrl: url, installation } = settings;
  if (url === undefined) {
    if (settings.natsUrl === undefined) return new MemoryStore({ log, now });
    throw new InputError('--nats-url needs --redis-url: replicas share their entries through Redis');
  }
  const { RedisStore } = await import('./redis-store');
  return new RedisStore({
    url: { ...url, password: settings.redisPassword ?? url.password },
    sentinelPassword: settings.redisSentinelPassword,
    ca: await readRoots('redisCa', settings.redisCa),
    timeoutMs: settings.redisTimeout,
    installation,
    bus,
    log,
    now,
  });
}
