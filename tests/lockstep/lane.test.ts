import { setImmediate as nextTurn } from 'node:timers/promises';
import { Lane } from '#libs/lockstep';
import { ProtocolError } from '#libs/onion';
import { ExitLane } from '#services/mix/lockstep/exit/exit-lane';

const resetError = new Error('reset');
const message = (type, stream, payload = '') =>
  Buffer.from([
    type,
    0,
    0,
    stream >> 8,
    stream & 0xff,
    payload.length >> 8,
    payload.length & 0xff,
    ...Buffer.from(payload, 'latin1'),
  ]);
const open = (stream) => message(1, stream, '\0\x50example.org');

function packed(lane, bytes = 4096, maxMessages = Infinity) {
  const room = Buffer.alloc(bytes);
  return { room, ...lane.pack(room, maxMessages) };
}

test('what is given back is packed as if it never had been', async () => {
  const [once, twice] = [new Lane({ resetError }), new Lane({ resetError })];
  for (const lane of [once, twice]) {
    const stream = lane.open('a', 1, () => {});
    stream.write('one');
    const first = lane === twice ? packed(lane).sent : [];
    stream.end('two');
    lane.open('b', 2, () => {}).destroy();
    await nextTurn();
    const second = lane === twice ? packed(lane).sent : [];
    for (const sent of [second, first]) lane.giveBack(sent);
  }
  const { room, sent } = packed(once);
  expect(sent.map(({ message }) => message.type)).toEqual(['open', 'open', 'reset', 'data', 'end']);
  expect(packed(twice).room).toEqual(room);
});

test('a small stream does not wait for a large one, and no more messages are packed than allowed', () => {
  const lane = new Lane({ resetError });
  const streams = [50_000, 10, 50_000].map((bytes) => {
    const stream = lane.open('a', 1, () => {});
    stream.write(Buffer.alloc(bytes));
    return stream;
  });
  expect(packed(lane, 4096, 2).sent).toHaveLength(2);
  expect(packed(lane).bytes).toBe(4096);
  const [large, small, other] = streams.map(({ sentBytes }) => sentBytes);
  expect([small, Math.abs(large - other) < 16]).toEqual([10, true]);
});

test.each([
  ['an open from the last mix', open(2)],
  ['data before the answer', message(4, 1, 'x')],
  ['a second answer', Buffer.concat([message(2, 1), message(2, 1)])],
  ['credit that was never used', Buffer.concat([message(2, 1), message(5, 1, '\0\0\0\x01')])],
  ['data after the end', Buffer.concat([message(2, 1), message(6, 1), message(4, 1, 'x')])],
  ['a message that is cut short', message(4, 1, 'xyz').subarray(0, 8)],
  ['a type that there is not', message(8, 1)],
  ['too many messages', Buffer.concat(Array(5).fill(message(7, 9)))],
])('a client refuses %s', (_, text) => {
  const lane = new Lane({ resetError });
  lane.open('a', 1, () => {});
  packed(lane);
  expect(() => lane.unpack(text, 4)).toThrow(ProtocolError);
});

test('the last mix keeps nothing of a stream that it refuses, and gives up a lane that opens without end', () => {
  const streams = [];
  const exit = new ExitLane((stream) => streams.push(stream) === 1, 0);
  exit.take(Buffer.concat([open(1), open(2), message(4, 2, 'x'.repeat(9000)), message(6, 2)]), 0);
  expect(streams.map(({ destroyed, bufferedBytes }) => [destroyed, bufferedBytes])).toEqual([
    [false, 0],
    [true, 0],
  ]);
  exit.take(Buffer.concat(Array.from({ length: 5000 }, (_, at) => open(3 + at))), 0);
  expect([exit.lane.size, streams.length, streams[0].destroyed]).toEqual([1001, 500, true]);
});
