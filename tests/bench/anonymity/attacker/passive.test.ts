import { seededRandom } from '#tests/support/seeded';
import { match } from './passive';

const random = seededRandom('matcher');
const destinations = Array.from({ length: 16 }, () => {
  const bursts = Array.from({ length: 8 }, () => [random() * 9000, 1000 + random() * 50_000]);
  return { up: bursts.map(([at]) => [at, 400]), down: bursts };
});

test('the matcher sees through a delay, jitter and padding to cells', () => {
  const blur = (events, lagMs) =>
    events.map(([at, bytes]) => [at + lagMs + random() * 60, Math.ceil(bytes / 2045) * 2105]);
  const users = destinations.map(({ up, down }) => ({ up: blur(up, -260), down: blur(down, 200) })).reverse();
  expect(match(users, destinations, 10_000)).toEqual(destinations.map((_, index) => 15 - index));
});

test('it has nothing to go by when all users look alike', () => {
  const steady = Array.from({ length: 200 }, (_, round) => [round * 50, 16_840]);
  const users = destinations.map(() => ({ up: steady, down: steady }));
  const guess = match(users, destinations, 10_000);
  expect(new Set(guess).size).toBe(16);
  expect(guess.filter((user, index) => user === 15 - index).length).toBeLessThan(4);
});

test('it finds users who send alike, but write 2 ms late when a reply has come', () => {
  const users = destinations.map(({ down }) => {
    const isBusy = (at) => down.some(([sentAt]) => at - sentAt > 30 && at - sentAt <= 50);
    const times = Array.from({ length: 500 }, (_, round) => round * 20);
    const up = times.map((at) => [at + random() + (isBusy(at) ? 2 : 0), 500]);
    return { up, down: times.map((at) => [at, 4000]) };
  });
  expect(match(users.reverse(), destinations, 10_000)).toEqual(destinations.map((_, index) => 15 - index));
});
