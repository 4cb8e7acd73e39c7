import { once } from 'node:events';
import fc from 'fast-check';
import { ChannelStream } from './channel-stream';
import { GrowthBudget, INITIAL_CREDIT, MAX_CREDIT, ReceiveWindow, SendWindow } from './credit';
import { FairQueue } from './fair-queue';
import { MAX_DATA_BYTES } from './geometry';

describe('credit', () => {
  /**
   * A sender that always has data, a fixed round trip, and a reader that takes `perMs` cells a millisecond.
   */
  function simulate({ roundTripMs, perMs, budget = new GrowthBudget(Infinity), forMs = 3000 }) {
    let now = 0;
    const window = new ReceiveWindow(budget, () => now);
    const arrivals = new Map([[0, INITIAL_CREDIT]]);
    const result = { window, lastSecond: 0, mostUnderWay: 0 };
    for (let waiting = 0, underWay = INITIAL_CREDIT; now < forMs; now++) {
      for (let cells = arrivals.get(now) ?? 0; cells > 0; cells--, waiting++) window.receive();
      const taken = Math.min(waiting, perMs);
      const credit = window.consume(taken);
      arrivals.set(now + roundTripMs, credit);
      waiting -= taken;
      underWay += credit - taken;
      result.mostUnderWay = Math.max(result.mostUnderWay, underWay);
      if (now >= forMs - 1000) result.lastSecond += taken;
    }
    return result;
  }

  test('a window grows until a long path is full, and stays small for a slow reader', () => {
    expect(simulate({ roundTripMs: 150, perMs: 8 }).lastSecond).toBeGreaterThan(7500);
    expect(simulate({ roundTripMs: 10, perMs: 1 }).mostUnderWay).toBeLessThanOrEqual(32);
  });

  test('a window keeps to its budget and to the protocol, and gives all of it back', () => {
    const path = fc.record({
      roundTripMs: fc.integer({ min: 1, max: 200 }),
      perMs: fc.integer({ min: 1, max: 50 }),
    });
    fc.assert(
      fc.property(path, fc.nat(20_000), (options, free) => {
        const budget = new GrowthBudget(free);
        const { window, mostUnderWay } = simulate({ ...options, budget });
        expect(mostUnderWay).toBeLessThanOrEqual(Math.min(MAX_CREDIT, INITIAL_CREDIT + free));
        window.close();
        expect(budget).toEqual(new GrowthBudget(free));
      }),
      { numRuns: 30 },
    );
  });

  test('data beyond the credit, and impossible credit, are refused', () => {
    const window = new ReceiveWindow(new GrowthBudget(0), () => 0);
    for (let cell = 0; cell < INITIAL_CREDIT; cell++) window.receive();
    expect(() => window.receive()).toThrow('more than its credit');
    for (const cells of [0, MAX_CREDIT]) expect(() => new SendWindow().grant(cells)).toThrow('impossible');
  });
});

test('a fair queue gives each source its share of a round, and loses nothing', () => {
  const demands = fc.array(fc.nat(300), { minLength: 1, maxLength: 6 });
  fc.assert(
    fc.property(
      demands,
      fc.integer({ min: 1, max: 100 }),
      fc.integer({ min: 1, max: 200 }),
      (wanted, share, size) => {
        let room = size;
        const queue = new FairQueue(() => room, share);
        const sources = wanted.map((left) => ({
          left,
          inRound: 0,
          feed(max) {
            const cells = Math.min(max, this.left);
            this.left -= cells;
            this.inRound += cells;
            room -= cells;
            return cells;
          },
        }));
        for (const source of sources) queue.wake(source);
        while (sources.some(({ left }) => left > 0)) {
          expect(room === 0 || sources.every(({ left, inRound }) => left === 0 || inRound === share)).toBe(
            true,
          );
          expect(Math.max(...sources.map(({ inRound }) => inRound))).toBeLessThanOrEqual(share);
          for (const source of sources) source.inRound = 0;
          room = size;
          queue.nextRound();
        }
      },
    ),
    { numRuns: 40 },
  );
});

describe.each([300, 5000])('beside %d sources that never run dry', (count) => {
  /** There is room for about 100 cells each millisecond. */
  function start() {
    const state = { now: 0, room: 0 };
    const queue = new FairQueue(
      () => state.room,
      Infinity,
      () => state.now,
    );
    const add = (left) => {
      const source = {
        sent: 0,
        feed(max) {
          const cells = Math.min(max, left - this.sent);
          this.sent += cells;
          state.room -= cells;
          return cells;
        },
      };
      queue.wake(source);
      return source;
    };
    const run = (forMs) => {
      for (const until = state.now + forMs; state.now < until; state.now++) {
        state.room = 97 + (state.now % 7);
        queue.serve();
      }
    };
    return { add, run, busy: Array.from({ length: count }, () => add(Infinity)) };
  }

  test.each([1000, 1499, 1500, 3210])('a small reply leaves at once, after %d ms', (afterMs) => {
    const { add, run } = start();
    run(afterMs);
    const small = add(10);
    run(1);
    expect(small.sent).toBe(10);
  });

  test('each of them gets about as much', () => {
    const { run, busy } = start();
    // About a hundred turns each.
    run(32 * count);
    expect(Math.min(...busy.map(({ sent }) => sent))).toBeGreaterThan(0.8 * 3200);
  });
});

describe('a stream cuts writes into cells', () => {
  const LONG = 64 * 1024;
  /** The peer gives each cell's credit back a turn later. */
  const start = () => {
    const sent = [];
    const send = (message) => {
      sent.push(message.type === 'data' ? Buffer.from(message.bytes) : message.type);
      setImmediate(() => stream.receive({ type: 'credit', cells: 1 }));
      stream.emit('sent');
    };
    const carrier = { turns: new FairQueue(() => 100, Infinity), send, release() {} };
    const stream = new ChannelStream(carrier, new ReceiveWindow(new GrowthBudget(0), () => 0));
    const write = (bytes) => new Promise((resolve) => stream.write(bytes, resolve));
    return { stream, sent, write };
  };

  test('whole and in order, though the writer uses its buffer again', async () => {
    const size = fc.oneof(fc.nat(5000), fc.integer({ min: LONG - 1, max: LONG + 2 * MAX_DATA_BYTES }));
    await fc.assert(
      fc.asyncProperty(fc.array(size, { maxLength: 5 }), async (sizes) => {
        const { stream, sent, write } = start();
        const parts = sizes.map((bytes, index) => Buffer.alloc(bytes, `${index}: some text`));
        for (const part of parts.map((bytes) => Buffer.from(bytes)))
          await write(part).then(() => part.fill(0));
        await once(stream.end(), 'finish');
        expect(sent.pop()).toBe('end');
        expect(sent.every(({ length }) => length > 0 && length <= MAX_DATA_BYTES)).toBe(true);
        expect(Buffer.concat(sent).equals(Buffer.concat(parts))).toBe(true);
      }),
      { numRuns: 60 },
    );
  });

  test('leaves no cell half empty between long writes', async () => {
    const { stream, sent, write } = start();
    for (let count = 0; count < 10; count++) await write(Buffer.alloc(LONG));
    await once(stream.end(), 'finish');
    expect(sent.length - 1).toBe(Math.ceil((10 * LONG) / MAX_DATA_BYTES));
  });

  test('sends the last bytes of a long write when nothing follows', async () => {
    const { stream, sent } = start();
    stream.write(Buffer.alloc(LONG));
    while (Buffer.concat(sent).length < LONG) await once(stream, 'sent');
    expect(sent.at(-1)).toHaveLength(LONG % MAX_DATA_BYTES);
  });

  test('fails to finish if the channel is lost with those bytes unsent', async () => {
    const { stream, write } = start();
    stream.resume().receive({ type: 'end' });
    await write(Buffer.alloc(LONG));
    stream.lose(new Error('lost'));
    await expect(once(stream.end(), 'finish')).rejects.toThrow('lost');
  });
});

describe('a stream whose channel is lost', () => {
  const start = () => {
    const carrier = { turns: new FairQueue(() => 100, Infinity), send() {}, release() {} };
    const stream = new ChannelStream(carrier, new ReceiveWindow(new GrowthBudget(0), () => 0));
    stream.receive({ type: 'data', bytes: Buffer.from('some') });
    return stream;
  };

  test('fails if the peer had not finished', async () => {
    const stream = start();
    stream.lose(new Error('lost'));
    await expect(stream.toArray()).rejects.toThrow('lost');
  });

  test('still gives everything if the peer had', async () => {
    const stream = start().end();
    stream.receive({ type: 'end' });
    stream.lose(new Error('lost'));
    expect(String(await stream.toArray())).toBe('some');
  });

  test.each(['write', 'end'])(
    'fails a %s that nobody will take, even if the rest is never read',
    async (method) => {
      const stream = start().on('error', () => {});
      stream.receive({ type: 'end' });
      stream.lose(new Error('lost'));
      expect(
        await new Promise((resolve) => stream[method](...(method === 'write' ? ['more'] : []), resolve)),
      ).toEqual(new Error('lost'));
    },
  );

  test('takes no data after the end', () => {
    const stream = start();
    stream.receive({ type: 'end' });
    expect(() => stream.receive({ type: 'data', bytes: Buffer.from('more') })).toThrow('out of place');
  });
});
