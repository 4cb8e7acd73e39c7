import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { MemoryStore } from '#libs/database/memory';
import { silentLogger } from '#libs/telemetry';
import { Distribution } from './distribution';
import { forwarderKind, shareKind, withMark } from './entries';
import { Keys } from './keys';

const PERIOD_MS = 600_000;
const stores = [];
afterEach(() => stores.splice(0).forEach((store) => store.close()));

function setUp({ key = 'key', maxShares = 100_000 } = {}) {
  const clock = { now: 0 };
  const now = () => clock.now;
  const store = new MemoryStore({ log: silentLogger(), now });
  stores.push(store);
  const keys = new Keys(key);
  const forwarders = store.open(forwarderKind(keys));
  const shares = store.open({ ...shareKind(keys), maxEntries: maxShares });
  const replicas = [0, 1].map(() => new Distribution({ forwarders, shares, keys, periodMs: PERIOD_MS, now }));
  const add = (port, id = `${port}`) => {
    const [secret, expiresAtMs] = [Buffer.alloc(32, `${port},`), 10 * PERIOD_MS];
    const addresses = [{ ip: Buffer.of(127, 0, 0, 1), expiresAtMs }];
    const fields = { version: 1, updatedAtMs: now(), expiresAtMs, pin: secret, checkSecret: randomBytes(32) };
    return forwarders.update(withMark(keys, { ...fields, id, port, secret, addresses }));
  };
  /** The ports that a burst of requests over both replicas reveals. */
  const seenBy = async (requester, requests = 80) => {
    const picks = Array.from({ length: requests }, (_, index) => replicas[index % 2].pick(requester));
    return [...new Set((await Promise.all(picks)).map(({ port }) => port))].sort();
  };
  const addMany = (from, to) =>
    Promise.all(Array.from({ length: to - from }, (_, index) => add(from + index)));
  return { clock, forwarders, add, addMany, seenBy };
}

test('a requester sees three, others in the next period, and the key alone decides which', async () => {
  const [one, same, other] = [setUp(), setUp(), setUp({ key: 'other' })];
  for (const { addMany } of [one, same, other]) await addMany(1, 101);
  const seen = await one.seenBy('me');
  expect(seen).toHaveLength(3);
  expect(await same.seenBy('me')).toEqual(seen);
  expect(await other.seenBy('me')).not.toEqual(seen);
  expect(await one.seenBy('you')).not.toEqual(seen);
  one.clock.now = PERIOD_MS;
  expect(await one.seenBy('me')).not.toEqual(seen);
});

test('forwarders that come and go show a requester no more', async () => {
  const { forwarders, add, addMany, seenBy } = setUp();
  await addMany(1, 4);
  expect(await seenBy('me')).toEqual([1, 2, 3]);
  await addMany(4, 101);
  expect(await seenBy('me')).toEqual([1, 2, 3]);
  await Promise.all(['1', '2', '3'].map((id) => forwarders.remove(id)));
  await expect(seenBy('me')).rejects.toMatchObject({ fault: 'none-available' });
  await add(2, 'registered anew');
  expect(await seenBy('me')).toEqual([2]);
});

test('all forwarders get users', async () => {
  const { addMany, seenBy } = setUp();
  await addMany(0, 10);
  const users = Array(10).fill(0);
  for (let requester = 0; requester < 2000; requester++) users[(await seenBy(`${requester}`, 1))[0]]++;
  expect(Math.min(...users)).toBeGreaterThan(120);
});

test('a full table locks nobody out, and shows nobody more', async () => {
  const { addMany, seenBy } = setUp({ maxShares: 1 });
  await addMany(1, 101);
  await seenBy('first');
  expect(await seenBy('second')).toHaveLength(3);
});

test('entries of version 1 stay readable, with their key only', () => {
  const sample = JSON.parse(
    readFileSync(join(__dirname, '../../tests/formats/forwarder-entries-1.json'), 'utf8'),
  );
  const [keys, sealed] = [new Keys(sample.distributionKey), Buffer.from(sample.forwarder, 'base64')];
  const forwarder = forwarderKind(keys).decode(sealed);
  expect(forwarder).toMatchObject({
    id: keys.hash('id', 'AAAAAAAAAAAAAAAAAAAAAA=='),
    version: 2,
    port: 8443,
  });
  expect(shareKind(keys).decode(Buffer.from(sample.share, 'base64')).marks).toEqual([forwarder.mark]);
  expect(() => forwarderKind(new Keys('other')).decode(sealed)).toThrow('another --distribution-key');
});
