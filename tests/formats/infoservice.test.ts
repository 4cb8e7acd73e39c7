// What the first release wrote. Every later one must still read it, so the samples are never made anew.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { SignedDocument } from '../../gen/mixcascade/directory/v1/statement';
import { Bus } from '../../libs/bus/bus';
import { importEntries } from '../../libs/database/transfer';
import { verifyAnnouncement } from '../../libs/directory/infoservice/announcement';
import { readListFile } from '../../libs/directory/infoservice/list-file';
import { loadTrustStore } from '../../libs/pki/trust-store';
import { openListings } from '../../services/infoservice/listings';
import { cascadeView } from '../../services/infoservice/web/views';
import { Cleanup } from '../support/processes';
import { startRedis } from '../support/servers';
import { openReplica } from '../support/stores';

const sample = (name) => join(__dirname, 'infoservice', name);
const textOf = (name) => readFileSync(sample(name), 'utf8');
const { takenAtMs, id, record, stamp, deadline } = JSON.parse(textOf('redis.json'));
const cleanup = new Cleanup();
afterEach(() => cleanup.run());

const idIn = async (signed) =>
  verifyAnnouncement(signed, await loadTrustStore([sample('trust')]), takenAtMs).id;

test("a client's cache file", async () => {
  expect(await Promise.all((await readListFile(sample('cache.json'))).map(idIn))).toEqual([id]);
});

test.each(['export.json', 'export.xml'])('%s', async (name) => {
  const report = await importEntries(
    ['cascades'],
    textOf(name),
    async (data) => (await idIn(SignedDocument.decode(data))) === id,
  );
  expect(report).toEqual({ changed: 1, unchanged: 0, refused: [] });
});

test('the keys and records in Redis', async () => {
  const redis = await startRedis(cleanup);
  const key = (name) => `mixcascade:v1:default:cascades:${name}`;
  await redis.call('hset', key('records'), id, Buffer.from(record, 'base64'));
  await redis.call('hset', key('stamps'), id, stamp);
  await redis.call('zadd', key('deadlines'), deadline, id);
  const { store } = await openReplica(cleanup, { redisUrl: redis.url }, { now: () => takenAtMs });
  const listings = openListings(store, { maxEntries: 10, maxEntriesPerOperator: 10 });
  await listings.cascades.refresh();
  const listing = listings.cascades.get(id);
  expect(cascadeView(listing, listings)).toMatchObject({
    name: 'Sample',
    operators: 2,
    mixes: [{ country: 'DE' }, {}],
  });
  expect(await idIn(listing.announcement)).toBe(id);
  expect(await listings.cascades.update(listing)).toBe(false);
});

test('an event on the bus', () => {
  let hear;
  const bus = new Bus('default', ({ onMessage }) => (hear = onMessage));
  const onEvent = jest.fn();
  bus.subscribe('database.cascades', { onEvent, onGap: () => {} });
  hear(Buffer.from(JSON.parse(textOf('event.json')).envelope, 'base64'));
  expect(onEvent).toHaveBeenCalledTimes(1);
});
