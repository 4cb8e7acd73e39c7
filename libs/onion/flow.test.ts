import fc from 'fast-check';
import { ChannelStream } from './channel-stream';
import { GrowthBudget, INITIAL_CREDIT, MAX_CREDIT, ReceiveWindow, SendWindow } from './credit';
import { FairQueue } from './fair-queue';

describe('credit', () => {
  /** A sender that always has data, a fixed round trip, and a reader that takes `perMs` cells a millisecond. */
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
