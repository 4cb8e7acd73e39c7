import { Agent, get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { status } from '@grpc/grpc-js';
import { CascadeDirectory } from '#libs/infoservice-client';
import { parseAddress } from '#libs/net';
import { silentLogger } from '#libs/telemetry';
import {
  announcementOf,
  cascadeOf,
  DirectoryWorld,
  exitOf,
  idOf,
  inParallel,
  startRelay,
  watchOf,
} from '../support/directory';
import { Cleanup, eventually } from '../support/processes';
import { startNats, startRedis, startRedisWithSentinel } from '../support/servers';

const NATS_OUTAGE_MS = 60_000;
const [shared, cleanup] = [new Cleanup(), new Cleanup()];
let world;
let withoutNats;

const times = (count, make) => Promise.all(Array.from({ length: count }, make));
const idsAt = async (replica) => Object.keys(await replica.versions()).sort();
const busIsUp = async ({ metrics }) =>
  (await metrics.metrics()).includes('\nmixcascade_infoservice_bus_connected 1');

async function startStores(owner = cleanup) {
  const [redis, nats] = await Promise.all([startRedis(owner), startNats(owner)]);
  const flags = {
    redisUrl: redis.url,
    natsUrl: nats.url,
    redisTimeout: '5s',
    maxAnnouncementsPerMinute: '100000',
  };
  return { redis, nats, flags };
}

beforeAll(async () => {
  world = await DirectoryWorld.start(shared);
  // The minute of the last test passes while the others run.
  const { nats, flags } = await startStores(shared);
  const replicas = await times(2, () => world.infoService(shared, flags));
  await eventually(async () => (await Promise.all(replicas.map(busIsUp))).every(Boolean));
  await nats.kill();
  withoutNats = { nats, replicas, since: performance.now() };
});
afterEach(() => cleanup.run());
afterAll(() => shared.run());

test('three replicas agree after 1,000 racing updates, and each watcher sees each change once', async () => {
  const { flags } = await startStores();
  const replicas = await times(3, () => world.infoService(cleanup, flags));
  const watches = await Promise.all(replicas.map(({ connection }) => watchOf(connection)));
  const [mixes, start] = [world.mixes(10), Date.now()];
  const updates = Array.from({ length: 1000 }, (_, index) => ({
    mix: mixes[index % 10],
    // Rising on the whole, but out of order among those that race.
    issuedAtMs: start + index + ((index * 7919) % 61),
  }));
  const changed = await inParallel(updates, 60, ({ mix, issuedAtMs }, index) =>
    replicas[index % 3].connection.announce(exitOf(mix, { issuedAtMs })),
  );

  const acknowledged = updates
    .filter((_, index) => changed[index])
    .map(({ mix, issuedAtMs }) => `${idOf(mix)} ${issuedAtMs}`);
  expect(acknowledged.length).toBeGreaterThan(100);
  expect(acknowledged.length).toBeLessThan(1000);
  await eventually(() => watches.every(({ changes }) => changes.length >= acknowledged.length));
  expect(watches[0].changes.map((line) => line.replace(/^\w+ /, '')).sort()).toEqual(acknowledged.sort());
  expect(watches[0].changes.filter((line) => line.startsWith('ADDED'))).toHaveLength(10);
  const newest = mixes.map((mix) => [
    idOf(mix),
    Math.max(...updates.filter((each) => each.mix === mix).map((each) => each.issuedAtMs)),
  ]);
  for (const [index, replica] of replicas.entries()) {
    expect(watches[index].changes).toEqual(watches[0].changes);
    expect(await replica.versions()).toEqual(Object.fromEntries(newest));
  }
  const tags = await Promise.all(
    replicas.map(async ({ web }) => (await fetch(`${web}/v1/exit-addresses`)).headers.get('etag')),
  );
  expect(tags).toEqual([expect.stringMatching(/^".+"$/), tags[0], tags[0]]);
});

test('a replica killed under load loses nothing that it acknowledged', async () => {
  const { flags } = await startStores();
  const [victim, survivor] = await Promise.all([
    world.infoServiceProcess(cleanup, flags),
    world.infoService(cleanup, flags),
  ]);
  const acknowledged = [];
  await inParallel(world.mixes(120), 16, (mix) =>
    victim.connection.announce(exitOf(mix)).then(
      () => acknowledged.push(idOf(mix)) === 50 && victim.running.child.kill('SIGKILL'),
      () => {},
    ),
  );
  expect(await victim.running.exited).toBe('SIGKILL');
  expect(acknowledged.length).toBeLessThan(120);
  await eventually(
    async () => expect(await idsAt(survivor)).toEqual(expect.arrayContaining(acknowledged)) ?? true,
  );
});

test('with Redis paused reads go on from the cache, and writes fail quickly', async () => {
  const { redis, flags } = await startStores();
  const replica = await world.infoService(cleanup, { ...flags, redisTimeout: '1s' });
  const [early, late] = world.mixes(2);
  await eventually(() => replica.connection.announce(exitOf(early)));
  await eventually(async () => (await idsAt(replica)).length === 1);
  redis.pause();
  // Were it to wait for Redis, the call would end with DEADLINE_EXCEEDED.
  for (let round = 0; round < 3; round++) {
    await expect(replica.connection.announce(exitOf(late))).rejects.toMatchObject({
      code: status.UNAVAILABLE,
    });
    expect(await idsAt(replica)).toEqual([idOf(early)]);
    expect((await replica.json('exit-addresses')).exitAddresses).toHaveLength(1);
    expect(replica.service.whyNotReady()).toBeUndefined();
  }
  redis.resume();
  await eventually(() => replica.connection.announce(exitOf(late)));
  await eventually(async () => (await idsAt(replica)).length === 2);
});

test('an emptied Redis refills, from the caches and from announcements, and withdrawals stand', async () => {
  const { redis, flags } = await startStores();
  const first = await world.infoService(cleanup, flags);
  const [kept, gone, later] = world.mixes(3);
  const replayed = exitOf(gone);
  for (const request of [exitOf(kept), replayed, exitOf(gone, { lifetimeMs: 0 })])
    await first.connection.announce(request);
  const watch = await watchOf(first.connection);
  await redis.kill();
  await redis.start();
  await eventually(
    async () => (await redis.call('hlen', 'mixcascade:v1:default:exit-addresses:records')) === 2,
  );

  const second = await world.infoService(cleanup, flags);
  expect(await second.connection.announce(replayed)).toBe(false);
  await second.connection.announce(exitOf(later));
  expect(await idsAt(second)).toEqual([kept, later].map(idOf).sort());
  await eventually(() => watch.changes.length > 0);
  expect(watch.changes).toEqual([expect.stringContaining(`ADDED ${idOf(later)}`)]);
});

test('a Sentinel failover is survived', async () => {
  const { master, replica: standby, url, sentinelPassword } = await startRedisWithSentinel(cleanup);
  const flags = { redisUrl: url, redisSentinelPassword: sentinelPassword };
  const replicas = await times(2, () => world.infoService(cleanup, flags));
  const [before, after] = world.mixes(2);
  await eventually(() => replicas[0].connection.announce(exitOf(before)));
  await eventually(async () => (await idsAt(replicas[0])).length === 1);
  await master.kill();
  expect(await idsAt(replicas[0])).toEqual([idOf(before)]);
  await eventually(() => replicas[1].connection.announce(exitOf(after)), 45_000);
  expect(await standby.call('info', 'replication')).toContain('role:master');
  for (const replica of replicas) await eventually(async () => (await idsAt(replica)).length === 2);
});

test('a replica is not ready, and gives no empty list, until it has read Redis', async () => {
  const { redis, flags } = await startStores();
  await redis.kill();
  const replica = await world.infoService(cleanup, flags, { wait: false });
  expect(replica.service.whyNotReady()).toContain('Redis');
  expect((await fetch(`${replica.web}/v1/cascades`)).status).toBe(503);
  await expect(replica.connection.list('cascades')).rejects.toMatchObject({ code: status.UNAVAILABLE });
  await redis.start();
  await eventually(async () => (await replica.json('infoservices')).infoservices.length === 1);
});

test('scaling 2, 5, 1 under reads fails no request', async () => {
  const { flags } = await startStores();
  const start = () => world.infoServiceProcess(cleanup, { ...flags, drainDelay: '1s' });
  const ready = await times(2, start);
  const [first, ...others] = world.mixes();
  await ready[0].connection.announce(
    announcementOf(first, { cascade: cascadeOf(world.pki, [first, ...others]).signed }),
  );
  await eventually(async () => (await ready[1].json('cascades')).cascades.length === 1);

  let turn = 0;
  const balancer = (name) =>
    startRelay(cleanup, () => parseAddress(ready[turn++ % ready.length].running.listening[name]));
  const [web, grpc] = await Promise.all([balancer('web'), balancer('grpc')]);
  const agent = new Agent({ keepAlive: true });
  cleanup.add(() => agent.destroy());
  const keptOpen = world.connect(cleanup, grpc.address);
  const directory = new CascadeDirectory({
    addresses: [grpc.address],
    trust: world.trust,
    log: silentLogger(),
  });
  const reads = [
    () =>
      new Promise((resolve, reject) => {
        const request = get({ ...web.address, path: '/v1/cascades', agent }, async (response) => {
          resolve(JSON.parse(Buffer.concat(await response.toArray()).toString()).cascades?.length);
        });
        request.on('error', reject);
      }),
    async () => (await keptOpen.list('cascades')).length,
    () => directory.read().then(({ cascades, whyStale }) => whyStale ?? cascades.length),
  ];
  const outcomes = new Set();
  let until = Date.now() + 45_000;
  const readers = [...reads, ...reads].map(async (read) => {
    for (; Date.now() < until; await sleep(10)) outcomes.add(await read().catch(String));
  });

  ready.push(...(await times(3, start)));
  await sleep(300);
  // As in Kubernetes, the signal comes a little before the balancer has dropped a replica.
  const leaving = ready.slice(0, 4);
  const exits = leaving.map(({ running }) => running.stop());
  await eventually(
    async () => (await fetch(`http://${leaving[0].running.listening.health}/readyz`)).status === 503,
  );
  ready.splice(0, 4);
  expect(await Promise.all(exits)).toEqual([0, 0, 0, 0]);
  until = Date.now() + 200;
  await Promise.all(readers);
  expect([...outcomes]).toEqual([1]);
});

test('with NATS down for a minute replicas still converge, and they find it again', async () => {
  const { nats, replicas, since } = withoutNats;
  const [early, late] = world.mixes(2);
  await replicas[0].connection.announce(exitOf(early));
  await eventually(async () => (await idsAt(replicas[1])).length === 1);
  await sleep(Math.max(0, since + NATS_OUTAGE_MS - performance.now()));
  await replicas[1].connection.announce(exitOf(late));
  await eventually(async () => (await idsAt(replicas[0])).length === 2);
  expect(await Promise.all(replicas.map(busIsUp))).toEqual([false, false]);
  await nats.start();
  await eventually(async () => (await Promise.all(replicas.map(busIsUp))).every(Boolean));
}, 120_000);
