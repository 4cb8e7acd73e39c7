import { seededRandom } from '#tests/support/seeded';
import { sparePolicyFor, Spares } from './spares';

const SPARE_POLICIES = {
  inRounds: sparePolicyFor({ roundMs: 50, requestCells: 3, replyCells: 8 }),
  otherwise: sparePolicyFor(undefined),
};

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

function startCrowd(policy, random, minUsers = 1) {
  const [users, channels] = [[], []];
  const build = () => {
    const channel = { bornAt: performance.now(), isBuilt: true, end: () => (channel.isBuilt = false) };
    channels.push(channel);
    return channel;
  };
  const logIn = () => {
    const spares = new Spares(
      { build: async () => build(), users: () => users.length, minUsers, random },
      policy,
    );
    spares.keepUnused(build());
    users.push({ spares, loggedInAt: performance.now(), open: () => spares.take() ?? build() });
    return users.at(-1);
  };
  return { users, channels, logIn };
}

describe.each(Object.entries(SPARE_POLICIES))('%s', (_, policy) => {
  test.each([1000, 5000, 60_000])(
    '%d ms after the last login, the logins do not say whose a channel is',
    async (waitMs) => {
      const random = seededRandom(1);
      let matched = 0;
      for (let trial = 0; trial < 40; trial++) {
        const { users, logIn } = startCrowd(policy, random);
        for (let user = 0; user < 12; user++) await jest.advanceTimersByTimeAsync(2000).then(logIn);
        await jest.advanceTimersByTimeAsync(waitMs);
        for (const user of users) {
          const { bornAt } = user.open();
          if (users.findLast(({ loggedInAt }) => loggedInAt <= bornAt) === user) matched++;
          user.spares.stop();
        }
      }
      // Chance is 1 of the 12. A spare may be older than the very last login, which is worth at most 1 more.
      expect(matched / 40).toBeLessThan(2);
    },
  );

  test('no spare is old, and none was made in too small a crowd', async () => {
    const { logIn, channels } = startCrowd(policy, seededRandom(1), 2);
    const { spares } = logIn();
    await jest.advanceTimersByTimeAsync(300_000);
    const ages = channels.filter(({ isBuilt }) => isBuilt).map(({ bornAt }) => performance.now() - bornAt);
    expect(channels.length).toBeGreaterThan(3);
    expect(Math.max(...ages)).toBeLessThanOrEqual(1.5 * policy.lifeMs);
    expect(spares.take()).toBeUndefined();
  });
});

test('under rounds, spares are made at the same times however many are used', async () => {
  const birthsWith = async (use) => {
    const { logIn, channels } = startCrowd(SPARE_POLICIES.inRounds, () => 0.5);
    const { spares, loggedInAt } = logIn();
    for (let second = 0; second < 30; second++)
      await jest.advanceTimersByTimeAsync(1000).then(() => use(spares, channels));
    spares.stop();
    return channels.map(({ bornAt }) => Math.round(bornAt - loggedInAt));
  };
  const idle = await birthsWith(() => {});
  expect(idle.length).toBeGreaterThan(20);
  expect(await birthsWith((spares) => [spares.take(), spares.take()])).toEqual(idle);
  expect(await birthsWith((_, channels) => channels.forEach((channel) => channel.end()))).toEqual(idle);
});

test('otherwise, the first connection of a page calls for as many spares as the last page took', async () => {
  const { logIn, channels } = startCrowd({ ...SPARE_POLICIES.otherwise, restAfterMs: 0 }, seededRandom(1));
  const { spares } = logIn();
  for (let host = 0; host < 40; host++) spares.take();
  await jest.advanceTimersByTimeAsync(30_000);
  const before = channels.length;
  spares.take();
  await jest.advanceTimersByTimeAsync(300);
  // Half a half-life has passed.
  expect(channels.length - before).toBe(29);
});

test('otherwise, a connection calls for spares that soon go, and an idle client makes none', async () => {
  const { logIn, channels } = startCrowd({ ...SPARE_POLICIES.otherwise, restAfterMs: 0 }, seededRandom(1));
  const { spares } = logIn();
  spares.take();
  await jest.advanceTimersByTimeAsync(1000);
  expect(channels.slice(1).filter(({ isBuilt }) => isBuilt)).toHaveLength(8);
  await jest.advanceTimersByTimeAsync(15_000);
  expect(channels.slice(1).filter(({ isBuilt }) => isBuilt)).toEqual([]);
  await jest.advanceTimersByTimeAsync(600_000);
  expect(channels).toHaveLength(9);
});

test.each([
  [50, 3],
  [500, 1],
  [1000, 3],
])('in rounds of %d ms and %d cells, spares take under a tenth', (roundMs, requestCells) => {
  // Five hellos and a release.
  const cellsPerMs = 6 / sparePolicyFor({ roundMs, requestCells, replyCells: 1 }).gapMs;
  expect(cellsPerMs / (requestCells / roundMs)).toBeLessThan(0.1);
});
