import { relayIdOf } from '#libs/infoservice-client';
import { formatAddress } from '#libs/net';
import { DirectoryWorld, exitOf, idOf, startRelay } from '../support/directory';
import { Cleanup, eventually } from '../support/processes';

const [shared, cleanup] = [new Cleanup(), new Cleanup()];
let world;
beforeAll(async () => (world = await DirectoryWorld.start(shared)));
afterEach(() => cleanup.run());
afterAll(() => shared.run());

const start = (flags = {}) => world.infoService(cleanup, flags, { identity: world.pki.leaf('infoservice') });
const idsAt = async (service) => Object.keys(await service.versions()).sort();

async function metric({ metrics }, name, outcome = undefined) {
  const { values } = await metrics.getSingleMetric(`mixcascade_infoservice_${name}`).get();
  return values.find(({ labels }) => labels.outcome === outcome).value;
}

/** Each names the next as its neighbour, through a link that can be cut. */
async function startRing(flags) {
  const ring = { services: [], links: [], broken: new Set([0, 1, 2]) };
  for (const index of [0, 1, 2]) {
    const next = () => (ring.broken.has(index) ? undefined : ring.services[(index + 1) % 3]?.address);
    ring.links.push(await startRelay(cleanup, next));
  }
  for (const { text } of ring.links) ring.services.push(await start({ neighbour: text, ...flags }));
  // So that no first comparison is still on its way when a test begins.
  for (const each of ring.services) await eventually(async () => (await metric(each, 'neighbour_up')) === 0);
  ring.broken.clear();
  for (const service of ring.services) {
    await eventually(async () => (await service.json('infoservices')).infoservices.length === 3);
    await eventually(async () => (await metric(service, 'neighbour_backlog')) === 0);
  }
  return ring;
}

test('an entry goes round a ring once, and no further than its hops', async () => {
  const { services } = await startRing({ repairInterval: '5m' });
  const counts = (outcome) =>
    Promise.all(services.map((service) => metric(service, 'announcements_total', outcome)));
  const settled = async () =>
    (await Promise.all(services.map((each) => metric(each, 'neighbour_backlog')))).join() === '0,0,0';
  await eventually(settled);
  const [changed, unchanged] = [await counts('changed'), await counts('unchanged')];
  const [roaming, limited] = world.mixes(2);
  await services[0].connection.announce(exitOf(roaming));
  await eventually(async () => (await counts('unchanged'))[0] > unchanged[0] && settled());
  expect(await counts('changed')).toEqual(changed.map((count) => count + 1));
  expect(await counts('unchanged')).toEqual([unchanged[0] + 1, unchanged[1], unchanged[2]]);

  const { announcement } = exitOf(limited);
  await services[0].connection.announce({
    announcement,
    relay: { id: relayIdOf(announcement), hopsToLive: 1 },
  });
  await eventually(async () => (await idsAt(services[1])).length === 2 && settled());
  expect(await idsAt(services[2])).toEqual([idOf(roaming)]);
});

test('three federated InfoServices converge after a partition, withdrawals included', async () => {
  const { services, links, broken } = await startRing({ repairInterval: '300ms' });
  const [withdrawn, renewed, left, right] = world.mixes(4);
  for (const mix of [withdrawn, renewed]) await services[0].connection.announce(exitOf(mix));
  for (const service of services) await eventually(async () => (await idsAt(service)).length === 2);

  for (const index of [1, 2]) broken.add(index);
  for (const link of links.slice(1)) link.cut();
  await services[0].connection.announce(exitOf(left));
  await services[1].connection.announce(exitOf(renewed));
  await services[2].connection.announce(exitOf(right));
  await services[2].connection.announce(exitOf(withdrawn, { lifetimeMs: 0 }));
  await eventually(async () => (await metric(services[2], 'neighbour_up')) === 0);
  expect(await idsAt(services[2])).toEqual([renewed, right].map(idOf).sort());

  broken.clear();
  await eventually(async () => {
    const versions = await Promise.all(services.map((service) => service.versions()));
    expect(Object.keys(versions[0]).sort()).toEqual([renewed, left, right].map(idOf).sort());
    expect(versions).toEqual([versions[0], versions[0], versions[0]]);
    return true;
  });
});

test('comparing versions alone mends both sides, though only one names the other', async () => {
  const passive = await start();
  const [theirs, ours, gone] = world.mixes(3);
  const unrelayed = (request) => ({ ...request, relay: { id: Buffer.alloc(0), hopsToLive: 0 } });
  const replayed = exitOf(gone);
  for (const request of [exitOf(theirs), exitOf(gone, { lifetimeMs: 0 })])
    await passive.connection.announce(request);
  const active = await start({ neighbour: formatAddress(passive.address), repairInterval: '200ms' });
  for (const request of [exitOf(ours), replayed]) await active.connection.announce(unrelayed(request));
  for (const service of [active, passive]) {
    await eventually(async () => (await idsAt(service)).join() === [theirs, ours].map(idOf).sort().join());
  }
});

test("nothing goes to a neighbour with a mix's certificate", async () => {
  const impostor = await world.infoService(cleanup, {}, { identity: world.pki.leaf('mix'), wait: false });
  const service = await start({ neighbour: formatAddress(impostor.address) });
  await service.connection.announce(exitOf(world.pki.leaf('mix')));
  await eventually(async () => (await metric(service, 'neighbour_up')) === 0);
  expect(await impostor.json('exit-addresses')).toEqual({ exitAddresses: [] });
});
