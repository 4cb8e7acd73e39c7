import { setTimeout as sleep } from 'node:timers/promises';
import { RecordKind } from '#libs/onion';
import { startCascade } from '../support/cascade';
import { TestPki } from '../support/pki';
import { Cleanup, eventually } from '../support/processes';
import { RawUser } from '../support/raw-user';
import * as net from '../support/sockets';
import { describe as read, tapEntry, tapLinks } from '../support/taps';

const cleanup = new Cleanup();
const pki = new TestPki();
const { taps, route } = tapLinks(cleanup, pki);
let cascade, client, echoPort;

beforeAll(async () => {
  cascade = await startCascade(cleanup, { pki, route });
  client = await cascade.connect({ entry: await tapEntry(cleanup, cascade, taps) });
  echoPort = await net.startTcpServer(cleanup, net.echo);
});
afterAll(() => cleanup.run());

const CELL = 2045;
const cellsOf = (text) => Buffer.concat([...text].map((letter) => Buffer.alloc(CELL, letter)));
const lettersOf = (bytes) => String(bytes).replace(/(.)\1{2044}/g, '$1');

/**
 * Each gets the records of one channel, numbered, and gives what goes on. The second number is what survives.
 */
const attacks = {
  'flipped bit': [
    () => (record, number) => [number === 1 ? record.fill(record[900] ^ 4, 900, 901) : record],
    'a',
  ],
  'replayed cell': [() => (record, number) => (number === 1 ? [record, record] : [record]), 'ab'],
  'dropped cell': [() => (record, number) => (number === 1 ? [] : [record]), 'a'],
  'reordered cell': [
    (held = []) =>
      (record, number) =>
        number === 1 ? held.splice(0, 0, record) : [record, ...held.splice(0)],
    'a',
  ],
} as const;

/** A burst of seven cells in one channel stands out, since a handshake has at most three. */
async function idOf(tap, sender) {
  const before = tap.records.length;
  sender.write(cellsOf('-------'));
  return eventually(() => {
    const ids = tap.records.slice(before).map(({ id }) => id);
    return ids.find((id) => ids.filter((other) => other === id).length >= 7);
  });
}

describe.each(['requests', 'replies'])('among the %s', (direction) => {
  describe.each([1, 2, 3])('before mix %d', (position) => {
    test.each(Object.keys(attacks))('a %s ends that channel and goes no further', async (name) => {
      const [makeAttack, intact] = attacks[name];
      let destination;
      const port = await net.startTcpServer(cleanup, (socket) => (destination = socket));
      const [stream, bystander] = [
        await client.open('127.0.0.1', port),
        await client.open('127.0.0.1', echoPort),
      ];
      await eventually(() => destination);
      const [sender, receiver] = direction === 'requests' ? [stream, destination] : [destination, stream];
      const received = [];
      receiver.on('data', (chunk) => received.push(chunk));
      const [failed, reset] = [stream.toArray().catch((error) => error), net.wasReset(destination)];
      const tap = taps[direction][position];
      const id = await idOf(tap, sender);
      const onward = direction === 'requests' ? taps.requests[position + 1] : undefined;
      const onwardId = onward && (await idOf(onward, sender));
      await eventually(() => lettersOf(Buffer.concat(received)).length === (onward ? 14 : 7));
      await sleep(50);
      const onwardKinds = () =>
        onward.records.filter((record) => record.id === onwardId).map(({ kind }) => kind);
      const before = onward && onwardKinds().length;

      const attack = makeAttack();
      let number = 0;
      tap.alter = (record) =>
        read(record).id === id && record[0] === RecordKind.Cell ? attack(record, number++) : [record];
      sender.write(cellsOf('abcd'));
      const cause = direction === 'requests' ? 'a mix ended it' : 'a reply was altered, repeated or lost';
      expect(await failed).toMatchObject({ code: 'channel-lost', message: expect.stringContaining(cause) });
      expect(await reset).toBe(true);
      tap.alter = (record) => [record];

      expect(intact.startsWith(lettersOf(Buffer.concat(received)).replaceAll('-', ''))).toBe(true);
      if (onward)
        expect(onwardKinds().slice(before)).toEqual([
          ...[...intact].map(() => RecordKind.Cell),
          RecordKind.Release,
        ]);
      expect(String(await net.readAll(bystander.end('still here')))).toBe('still here');
    });
  });
});

test('on each link all cells have one size, and no id or ciphertext is on two links', () => {
  const owners = new Map();
  for (const position of [1, 2, 3]) {
    const records = [...taps.requests[position].records, ...taps.replies[position].records];
    expect(new Set(records.map(({ kind }) => kind)).size).toBe(3);
    expect(new Set(records.map(({ cell }) => cell.length))).toEqual(new Set([2048 + 16 * (4 - position)]));
    for (const { id, cell } of records) {
      const blocks = Array.from({ length: cell.length / 16 }, (_, index) =>
        cell.toString('hex', 16 * index, 16 * index + 16),
      );
      // Releases and handshakes are padded with zeros, and a handshake's last block may be nearly all
      // padding.
      for (const mark of [id, ...blocks.filter((block) => !block.endsWith('0'.repeat(16)))]) {
        if ((owners.get(mark) ?? position) !== position) throw new Error(`${mark} is on two links`);
        owners.set(mark, position);
      }
    }
  }
  expect(owners.size).toBeGreaterThan(100_000);
});

test('cells that arrive in turns leave in the order of their new ids', async () => {
  const user = await RawUser.logIn(cleanup, cascade);
  const channels = await Promise.all([1, 2, 3, 4, 5, 6].map((id) => user.channel(id)));
  const before = [2, 3].map((position) => taps.requests[position].batches.length);
  user.socket.cork();
  for (let turn = 0; turn < 10; turn++) for (const channel of channels) channel.say({ type: 'cover' });
  user.socket.uncork();
  await eventually(() => taps.requests[3].batches.slice(before[1]).flat().length >= 60);

  const mixed = (batches) => batches.filter((batch) => new Set(batch.map(({ id }) => id)).size > 1);
  for (const [index, position] of [2, 3].entries()) {
    expect(mixed(taps.requests[position].batches.slice(before[index]))).not.toEqual([]);
    for (const batch of [...taps.requests[position].batches, ...taps.replies[position].batches]) {
      expect(batch.map(({ id }) => id)).toEqual(batch.map(({ id }) => id).sort((a, b) => a - b));
    }
  }
});

describe('a neighbour', () => {
  const recordBytes = 7 + 2048 + 32;
  const records = (count) => Buffer.alloc(count * recordBytes, RecordKind.Cell);
  const causes = () =>
    cascade.mixes[1]
      .logs()
      .map(({ cause }) => cause)
      .join('\n');

  test.each([
    ['a cell has the wrong size', { records: Buffer.alloc(100), batchRecords: 1 }],
    ['a batch is too large', { records: records(257), batchRecords: 257 }],
    ['a batch is not of the size announced', { records: records(2), batchRecords: 1 }],
    ['a record is of no known kind', { records: Buffer.alloc(recordBytes), batchRecords: 1 }],
    ['larger than max', { records: records(1000), batchRecords: 1000 }],
  ])('is dropped when %s, and may link again', async (cause, message) => {
    await cascade.whole();
    taps.requests[2].inject(message);
    await eventually(() => causes().includes(cause));
    const again = async () =>
      String(await net.readAll((await client.open('127.0.0.1', echoPort)).end('again')));
    expect(await eventually(again)).toBe('again');
  });

  test.each(['requests', 'replies'])(
    'whose %s stop coming is dropped, and open streams fail',
    async (direction) => {
      const stream = await eventually(() => client.open('127.0.0.1', echoPort));
      const failed = stream.toArray().catch((error) => error.code);
      taps[direction][3].blocked = true;
      expect(await failed).toBe('channel-lost');
      taps[direction][3].blocked = false;
      const again = async () =>
        String(await net.readAll((await client.open('127.0.0.1', echoPort)).end('again')));
      expect(await eventually(again, 10_000)).toBe('again');
    },
  );
});
