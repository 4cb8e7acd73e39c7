import { EventEmitter } from 'node:events';
import { status } from '@grpc/grpc-js';
import { Change } from '#gen/mixcascade/infoservice/v1/infoservice';
import { MemoryStore } from '#libs/database/memory';
import { silentLogger } from '#libs/telemetry';
import { openListings } from '../listings';
import { Watchers } from './watchers';

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

function start() {
  const store = new MemoryStore({ log: silentLogger(), now: Date.now });
  const listings = openListings(store, { maxEntries: 100, maxEntriesPerOperator: 100 });
  const watchers = new Watchers(listings);
  const announcement = { body: Buffer.alloc(1), signature: Buffer.alloc(1), certificates: [] };
  let version = 0;
  async function change(count) {
    for (let done = 0; done < count; done++) {
      await listings.mixes.update({
        id: 'a',
        version: ++version,
        updatedAtMs: 0,
        expiresAtMs: Date.now() + 600_000,
        announcement,
      });
    }
  }
  function watch(room, token = '', network = 'a') {
    const stream = Object.assign(new EventEmitter(), { room, sent: [], ended: undefined });
    stream.write = (response) => stream.sent.push(response) < stream.room;
    stream.on('error', ({ code }) => (stream.ended = code));
    watchers.add('mixes', token, stream, network);
    return stream;
  }
  return { watchers, change, watch };
}

const versionsOf = ({ sent }) => sent.flatMap(({ entries }) => entries.map(({ version }) => version));

test('a slow watcher is dropped, holds up nobody, and resumes with no gap and no repeat', async () => {
  const { watchers, change, watch } = start();
  const [slow, quick] = [watch(3), watch(Infinity)];
  await change(6);
  jest.advanceTimersByTime(10_000);
  expect([slow.ended, quick.ended, watchers.count]).toEqual([status.RESOURCE_EXHAUSTED, undefined, 1]);
  const resumed = watch(Infinity, slow.sent.at(-1).resumeToken);
  expect([versionsOf(slow), versionsOf(resumed), versionsOf(quick)]).toEqual([
    [1, 2],
    [3, 4, 5, 6],
    [1, 2, 3, 4, 5, 6],
  ]);
});

test('a watcher that has fallen out of the journal is dropped, and resumes with a snapshot', async () => {
  const { change, watch } = start();
  const behind = watch(1);
  await change(9000);
  behind.emit('drain');
  expect(behind.ended).toBe(status.RESOURCE_EXHAUSTED);
  expect(watch(Infinity, behind.sent[0].resumeToken).sent).toMatchObject([
    { change: Change.SNAPSHOT, entries: [{ version: 9000 }] },
  ]);
});

test('watchers are limited in number, and sent away at a stop', () => {
  const { watchers, watch } = start();
  const streams = Array.from({ length: 1025 }, () => watch(Infinity));
  expect(streams.filter(({ ended }) => ended === status.UNAVAILABLE)).toHaveLength(1);
  streams[0].emit('cancelled');
  expect(watchers.count).toBe(1023);
  watchers.close();
  expect([streams[1].ended, watch(1).ended, watchers.count]).toEqual([
    status.UNAVAILABLE,
    status.UNAVAILABLE,
    0,
  ]);
});

test('a network that holds every watch gives one up to another', () => {
  const { watchers, watch } = start();
  const streams = Array.from({ length: 1024 }, () => watch(Infinity));
  const other = watch(Infinity, '', 'b');
  expect([other.ended, other.sent.length, watchers.count]).toEqual([undefined, 1, 1024]);
  expect(streams.flatMap(({ ended }) => ended ?? [])).toEqual([status.UNAVAILABLE]);
});
