import fc from 'fast-check';
import { beginRecordFrame, controlFrame, FrameReader, keepAliveFrame, MAX_FRAME_BYTES } from './frame';
import { CELL_BYTES, linkBefore, MAX_DATA_BYTES } from './geometry';
import { readMessage, REFUSALS, writeMessage } from './message';
import { ProtocolError } from './protocol-error';
import { RecordKind } from './record';
import { roundParameters, roundsOf } from './rounds';

const geometry = linkBefore(1, 3);
const bytes = (limits) => fc.uint8Array({ size: 'max', ...limits }).map((array) => Buffer.from(array));

function readsOrRefuses(read) {
  try {
    read();
    return true;
  } catch (error) {
    return error instanceof ProtocolError;
  }
}

describe('frames', () => {
  const frame = fc.oneof(
    bytes({ maxLength: 3000 }).map((body) => [controlFrame(body), { type: 'control', body }]),
    fc
      .integer({ min: 3, max: 3000 })
      .map((size) => [keepAliveFrame(size), { type: 'keep-alive', bytes: size }]),
    fc
      .tuple(
        fc.constantFrom(RecordKind.Create, RecordKind.Cell, RecordKind.Release),
        fc.nat(2 ** 48 - 1),
        fc.nat(255),
      )
      .map(([kind, id, filler]) => {
        const wire = Buffer.alloc(geometry.frameBytes);
        const cell = Buffer.from(beginRecordFrame(wire, 0, geometry, kind, id).fill(filler));
        return [wire, { type: 'record', record: { kind, id, cell } }];
      }),
  );

  test('come out as they went in, however the stream is cut', () => {
    const cuts = fc.array(fc.oneof(fc.integer({ min: 1, max: 3 }), fc.integer({ min: 1, max: 5000 })), {
      minLength: 1,
    });
    fc.assert(
      fc.property(fc.array(frame, { maxLength: 4 }), cuts, fc.boolean(), (frames, sizes, eager) => {
        const stream = Buffer.concat(frames.map(([wire]) => wire as Buffer));
        const reader = new FrameReader(geometry, MAX_FRAME_BYTES);
        const read = [];
        const drain = () => {
          for (let next; (next = reader.next());) read.push(next);
        };
        for (let at = 0, turn = 0; at < stream.length; turn++) {
          reader.push(stream.subarray(at, (at += sizes[turn % sizes.length])));
          if (eager) drain();
        }
        drain();
        expect(read).toMatchObject(frames.map(([, expected]) => expected));
        expect(reader.bufferedBytes).toBe(0);
      }),
      { numRuns: 50 },
    );
  });

  test('any bytes are read or refused', () => {
    const plausible = fc
      .tuple(fc.nat(9), bytes({ maxLength: 3000 }))
      .map(([high, rest]) => Buffer.of(high, ...rest));
    fc.assert(
      fc.property(plausible, (input) => {
        const reader = new FrameReader(geometry, geometry.frameBytes);
        reader.push(input);
        return readsOrRefuses(() => {
          while (reader.next());
        });
      }),
    );
  });

  test('a length beyond the limit is refused before its bytes come', () => {
    const reader = new FrameReader(geometry, geometry.frameBytes);
    reader.push(Buffer.of(0xff, 0xff));
    expect(() => reader.next()).toThrow('impossible length');
  });

  test('an optional kind is skipped, and an unknown one refused', () => {
    const reader = new FrameReader(geometry, MAX_FRAME_BYTES);
    reader.push(Buffer.of(0, 2, 200, 9, 0, 2, 99, 9));
    expect(reader.next()).toEqual({ type: 'keep-alive', bytes: 4 });
    expect(() => reader.next()).toThrow(ProtocolError);
  });
});

describe('messages', () => {
  const message = fc.oneof(
    fc.record({ type: fc.constantFrom('cover', 'opened', 'end') }),
    fc.record({ type: fc.constant('open'), host: fc.domain(), port: fc.nat(65_535) }),
    fc.record({ type: fc.constant('refused'), cause: fc.constantFrom(...REFUSALS) }),
    fc.record({ type: fc.constant('data'), bytes: bytes({ minLength: 1, maxLength: MAX_DATA_BYTES }) }),
    fc.record({ type: fc.constant('credit'), cells: fc.nat(2 ** 32 - 1) }),
    fc.record({ type: fc.constantFrom('opened', 'end', 'reset'), stream: fc.nat(255) }),
    fc.record({
      type: fc.constant('data'),
      bytes: bytes({ minLength: 1, maxLength: MAX_DATA_BYTES - 1 }),
      stream: fc.nat(255),
    }),
  );

  test('come out as they went in, and keep nothing of what the buffer held', () => {
    fc.assert(
      fc.property(message, (sent) => {
        const [clean, dirty] = [Buffer.alloc(CELL_BYTES), Buffer.alloc(CELL_BYTES, 0xaa)];
        for (const cell of [clean, dirty]) writeMessage(cell, sent);
        expect(readMessage(dirty)).toEqual({ ...sent });
        return clean.equals(dirty);
      }),
    );
  });

  test('any cell is read or refused', () => {
    const head = fc.tuple(
      fc.oneof(fc.nat(8), fc.integer({ min: 63, max: 73 })),
      fc.oneof(fc.nat(6), fc.nat(65_535)),
      bytes({ maxLength: 8 }),
    );
    fc.assert(
      fc.property(head, ([type, length, payload]) => {
        const cell = Buffer.alloc(CELL_BYTES);
        cell.set([type, length >> 8, length & 0xff, ...payload]);
        return readsOrRefuses(() => readMessage(cell));
      }),
      { numRuns: 2000 },
    );
  });

  test.each(['a b', 'a\r\nb', 'a\0', '', 'x'.repeat(256)])('the host %j is refused', (host) => {
    const cell = Buffer.alloc(CELL_BYTES);
    writeMessage(cell, { type: 'open', host, port: 80 });
    expect(() => readMessage(cell)).toThrow(ProtocolError);
  });
});

test("a descriptor's rounds are read back, within bounds", () => {
  const rounds = { roundMs: 50, requestCells: 3, replyCells: 8 };
  const read = (changes) =>
    roundsOf({ name: 'synchronous', parameters: roundParameters({ ...rounds, ...changes }) });
  expect(read({})).toEqual(rounds);
  expect(() => read({ roundMs: 1 })).toThrow('round_ms');
  expect(() => read({ requestCells: 10_000 })).toThrow('request_cells');
  expect(roundsOf({ name: 'timed', parameters: {} })).toBeUndefined();
});
