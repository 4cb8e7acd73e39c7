import fc from 'fast-check';
import { readSettings } from '#libs/settings';
import { seededRandom } from '#tests/support/seeded';
import { Mixer } from './mixer';
import { mixingSettings, planMixing } from './plan';

const create = (flags, seed = 1, stage = 'from-outside' as const) =>
  planMixing(readSettings(mixingSettings, flags), seededRandom(seed)).create(stage);

/** Feeds arrivals in on a clock of the test's own, and takes each batch at the moment at which it is due. */
function run(strategy, arrivals) {
  const left = [];
  let now = 0;
  const advance = (until) => {
    while (strategy.dueAt() <= until && (strategy.size > 0 || until < Infinity)) {
      now = Math.max(now, strategy.dueAt());
      for (const cell of strategy.take(now)) left.push({ ...cell, leftAt: now, waited: now - cell.cameAt });
    }
  };
  arrivals.forEach(({ gap, id }, number) => {
    const cameAt = now + gap;
    advance(cameAt);
    now = cameAt;
    strategy.add({ id, number, cameAt }, now);
  });
  advance(Infinity);
  return left;
}

describe.each([
  ['timed', 3],
  ['pool', 250],
  ['poisson', 250],
  ['synchronous', 50],
])('%s', (strategy, boundMs) => {
  const gap = fc.oneof(fc.constant(0), fc.double({ min: 0, max: 100, noNaN: true }));
  const arrivals = fc.array(fc.record({ gap, id: fc.nat(5) }), { maxLength: 200, size: 'max' });

  test.each(['from-outside', 'between', 'to-users'] as const)(
    'loses, doubles and reorders nothing in a channel, and holds nothing past its bound: %s',
    (stage) => {
      fc.assert(
        fc.property(arrivals, fc.nat(), fc.constantFrom('1', '50'), (cells, seed, poolPercent) => {
          const left = run(create({ strategy, poolPercent }, seed, stage), cells);
          const byChannel = (list) => list.toSorted((a, b) => a.id - b.id).map(({ number }) => number);
          expect(byChannel(left)).toEqual(byChannel(cells.map(({ id }, number) => ({ id, number }))));
          expect(left.filter(({ waited }) => waited < 0 || waited > boundMs + 1e-6)).toEqual([]);
        }),
        { numRuns: 50 },
      );
    },
  );

  test('gives up all its cells when cleared', () => {
    const held = create({ strategy });
    for (let id = 0; id < 10; id++) held.add({ id }, id / 10);
    expect([held.clear().length, held.size, held.take(1e6)]).toEqual([10, 0, []]);
  });
});

const separate = (count, gap) => Array.from({ length: count }, (_, id) => ({ gap, id }));
const shareOf = (cells, holds) => cells.filter(holds).length / cells.length;

test('timed lets a lone cell go at once, unless cells are many or its delay was set', () => {
  const waits = (flags, gapMs) => {
    const timed = create(flags);
    return Array.from({ length: 200 }, (_, index) => {
      timed.add({ id: index }, index * gapMs);
      const waitMs = timed.dueAt() - index * gapMs;
      return timed.take() && waitMs;
    }).at(-1);
  };
  expect([waits({}, 10), waits({}, 2), waits({ timedDelay: '3ms' }, 10)]).toEqual([0, 3, 3]);
});

test('timed sends at its threshold, and waits for the whole of an announced batch', () => {
  const timed = create({ timedThreshold: '3', timedDelay: '100ms' });
  for (const id of [1, 2]) timed.add({ id }, 0);
  expect(timed.dueAt()).toBe(100);
  timed.add({ id: 3 }, 0);
  expect(timed.dueAt()).toBe(0);
  timed.neighbourBatch(false);
  expect(timed.dueAt()).toBeGreaterThan(100);
  timed.neighbourBatch(true);
  expect(timed.dueAt()).toBe(0);
});

test('pool lets about half go at each tick', () => {
  const left = run(create({ strategy: 'pool' }), separate(4000, 0));
  expect(shareOf(left, ({ leftAt }) => leftAt === 20)).toBeCloseTo(0.5, 1);
  expect(shareOf(left, ({ leftAt }) => leftAt === 40)).toBeCloseTo(0.25, 1);
});

test("poisson's delays are exponential", () => {
  const left = run(create({ strategy: 'poisson' }), separate(4000, 1));
  for (const means of [0.5, 1, 2]) {
    expect(shareOf(left, ({ waited }) => waited >= 30 * means)).toBeCloseTo(Math.exp(-means), 1);
  }
});

test('synchronous sends on its beats only, and is due even when empty', () => {
  const strategy = create({ strategy: 'synchronous' });
  const left = run(strategy, separate(100, 7));
  expect(left.filter(({ leftAt }) => leftAt % 50 !== 0)).toEqual([]);
  expect(strategy.dueAt()).toBe(left.at(-1).leftAt + 50);
});

test("a batch's order is the same for every order of arrival", () => {
  const ids = [70, 3, 3, 51, 9, 70, 3, 28];
  fc.assert(
    fc.property(fc.shuffledSubarray(ids, { minLength: ids.length }), (order) => {
      let sent;
      const mixer = new Mixer(create({}), (batch) => (sent = batch));
      const cells = order.map((id, index) => ({
        id,
        turn: order.slice(0, index).filter((other) => other === id).length,
      }));
      mixer.addFromNeighbour(true, () => cells.forEach((cell) => mixer.add(cell)));
      mixer.stop();
      expect(sent.map(({ id, turn }) => `${id}.${turn}`).join(' ')).toBe(
        '3.0 3.1 3.2 9.0 28.0 51.0 70.0 70.1',
      );
    }),
  );
});
