import { TestPki, writeIdentity } from '#tests/support/pki';
import { Cleanup, eventually, freePort } from '#tests/support/processes';
import { startNats, startRedis } from '#tests/support/servers';
import { note, notes, openReplica, record } from '#tests/support/stores';
import { LOG_LENGTH } from './redis-scripts';
import { redisUrl } from './redis-url';

const cleanup = new Cleanup();
afterEach(() => cleanup.run());

test('replicas see the same racing updates in the same order, and share rate limits', async () => {
  const flags = { redisUrl: (await startRedis(cleanup)).url, natsUrl: (await startNats(cleanup)).url };
  const replicas = await Promise.all([1, 2, 3].map(() => openReplica(cleanup, flags)));
  const stranger = await openReplica(cleanup, { ...flags, installation: 'other' });
  const events = replicas.map(({ database }) => record(database));
  const updates = Array.from({ length: 1000 }, (_, index) => note(`n${index % 10}-`, (index * 37) % 1000));
  const changed = await Promise.all(
    updates.map((entry, index) => replicas[index % 3].database.update(entry)),
  );
  await eventually(() => events.every((lines) => lines.length === 1 + changed.filter(Boolean).length));
  expect(events).toEqual([events[0], events[0], events[0]]);
  for (const { database } of replicas)
    expect(database.list().filter(({ version }) => version >= 990)).toHaveLength(10);
  await stranger.database.refresh();
  expect(stranger.database.count()).toBe(0);

  const uses = [...replicas, ...replicas].map(({ store }) =>
    store.limit('key', { max: 4, windowMs: 60_000 }),
  );
  expect((await Promise.all(uses)).filter((wait) => wait === 0)).toHaveLength(4);
});

test('a replica that has lost its place reads everything, and reports only differences', async () => {
  const redis = await startRedis(cleanup);
  const { database } = await openReplica(cleanup, { redisUrl: redis.url });
  for (const id of 'abc') await database.update(note(id));
  const events = record(database);
  const key = (name) => `mixcascade:v1:default:notes:${name}`;
  await redis.call('hdel', key('records'), 'b');
  await redis.call('hset', key('records'), 'c', Buffer.from([8, 2]), 'd', 'not a record');
  await redis.call('del', key('log'));
  await database.update(note('e'));
  await database.refresh();
  expect(events).toEqual(['snapshot a1 b1 c1', 'removed b1', 'removed c1', 'added e1']);
});

test('a kind can have an emptied Redis refilled, unnoticed and within its quota', async () => {
  const redis = await startRedis(cleanup);
  const kind = { ...notes, maxEntriesPerOwner: 601, refill: { ownerOf: () => 'owner' } };
  const { database } = await openReplica(cleanup, { redisUrl: redis.url }, { kind });
  await Promise.all(Array.from({ length: 600 }, (_, n) => database.update(note(`n${n}`), 'owner')));
  await database.update(note('withdrawn', 2, { expiresAtMs: 0 }), 'owner');
  const events = record(database);
  await redis.call('flushall');
  await eventually(() => database.refresh().then(() => true));
  expect(events).toHaveLength(1);
  const late = await openReplica(cleanup, { redisUrl: redis.url }, { kind });
  expect(late.database.count()).toBe(600);
  expect(await late.database.update(note('withdrawn', 1), 'owner')).toBe(false);
  await expect(late.database.update(note('more'), 'owner')).rejects.toThrow('for one owner');
});

test('a replica that starts amid writes ends with all of them, and the log stays bounded', async () => {
  const redis = await startRedis(cleanup);
  const { database } = await openReplica(cleanup, { redisUrl: redis.url });
  const write = (round) =>
    Promise.all(Array.from({ length: 1000 }, (_, n) => database.update(note(`n${n}`, round))));
  await write(1);
  const late = await openReplica(cleanup, { redisUrl: redis.url }, { wait: false });
  for (let round = 2; round <= 5; round++) await write(round);
  await eventually(() => late.database.list().filter(({ version }) => version === 5).length === 1000);
  expect(await redis.call('xlen', 'mixcascade:v1:default:notes:log')).toBeLessThan(LOG_LENGTH + 200);
});

test('a sweep leaves nothing of a forgotten entry in Redis', async () => {
  const redis = await startRedis(cleanup);
  let now = Date.now();
  const { database } = await openReplica(cleanup, { redisUrl: redis.url }, { now: () => now });
  await database.update(note('secret'), 'owner');
  now += 2 * notes.maxLifetimeMs;
  for (let round = 0; round < 2; round++) await database.sweepRedis();
  expect(await redis.call('keys', '*')).toEqual(['mixcascade:v1:default:notes:log']);
  expect(String(await redis.call('xrange', 'mixcascade:v1:default:notes:log', '-', '+'))).not.toContain(
    'secret',
  );
});

test('names the cause while Redis is away or refuses the password', async () => {
  const redis = await startRedis(cleanup, ['requirepass p@ss/word']);
  const away = await openReplica(cleanup, { redisUrl: `127.0.0.1:${await freePort()}` }, { wait: false });
  await eventually(() => away.store.whyNotReady().includes('ECONNREFUSED'));
  await expect(away.database.update(note('a'))).rejects.toThrow('Redis is unavailable');
  const wrong = await openReplica(cleanup, { redisUrl: redis.url, redisPassword: 'no' }, { wait: false });
  await eventually(() => wrong.store.whyNotReady().includes('WRONGPASS'));
  const right = await openReplica(cleanup, { redisUrl: `redis://:p%40ss%2Fword@127.0.0.1:${redis.port}/3` });
  expect(await right.database.update(note('a'))).toBe(true);
  expect(await redis.call('info', 'keyspace')).toContain('db3:');
});

test('speaks TLS to Redis and NATS, and only under the given roots', async () => {
  const [pki, folder] = [new TestPki(), cleanup.folder()];
  const { key, cert } = writeIdentity(folder, 'server', pki.leaf());
  const [ca, otherCa] = [pki.root(), pki.root('mix')].map(
    (root, n) => writeIdentity(folder, `ca${n}`, root).cert,
  );
  const port = await freePort();
  await startRedis(cleanup, [
    `tls-port ${port}`,
    `tls-key-file "${key}"`,
    `tls-cert-file "${cert}"`,
    'tls-auth-clients no',
  ]);
  const nats = await startNats(cleanup, [`tls { key_file: "${key}", cert_file: "${cert}" }`]);
  const flags = { redisUrl: `rediss://127.0.0.1:${port}`, natsUrl: `tls://localhost:${nats.port}` };
  const wrong = await openReplica(cleanup, { ...flags, redisCa: otherCa, natsCa: otherCa }, { wait: false });
  const right = await openReplica(cleanup, { ...flags, redisCa: ca, natsCa: ca });
  expect(await right.database.update(note('a'))).toBe(true);
  await eventually(() => wrong.store.whyNotReady().includes('UNABLE_TO_GET_ISSUER'));
  expect(wrong.bus.connected).toBe(false);
});

test('a database that Redis refuses is not replaced by database 0', async () => {
  const redis = await startRedis(cleanup, ['user default on nopass ~* &* +@all -select']);
  const { store, database } = await openReplica(cleanup, { redisUrl: `${redis.url}/2` }, { wait: false });
  await eventually(() => store.whyNotReady()?.includes('NOPERM'));
  await expect(database.update(note('a'))).rejects.toThrow('select');
  await redis.call('acl', 'setuser', 'default', '+select');
  await eventually(() => store.whyNotReady() === undefined);
  expect(await database.update(note('a'))).toBe(true);
  expect(await redis.call('dbsize')).toBe(0);
});

test('reads URLs as people write them', () => {
  const at = (host, port) => ({ host, port });
  expect(redisUrl.parse('cache')).toEqual({ addresses: [at('cache', 6379)], tls: false, database: 0 });
  expect(redisUrl.parse('REDISS://me:a:b@c/d@[::1]:7000/2/')).toEqual({
    ...{ user: 'me', password: 'a:b@c/d', addresses: [at('::1', 7000)], tls: true, database: 2 },
  });
  expect(redisUrl.parse('redis+sentinel://a, b:1/main')).toMatchObject({
    addresses: [at('a', 26_379), at('b', 1)],
    master: 'main',
  });
  const faults = {
    'http://a': 'must start with',
    'redis://a,b': 'must be Sentinels',
    'redis+sentinel://a': "master's name",
    'redis://a/x': 'number',
    'redis://a?tls=1': 'no options',
    'redis://:100%@a': '%25',
  };
  for (const [text, cause] of Object.entries(faults)) expect(() => redisUrl.parse(text)).toThrow(cause);
});
