// Reads the sites' logs after meddling. `sentAt` has each tick's time. A site's log has, for each echoed
// tick, `{ at, mark, endsRead, clock }`. `turns` has, for each user, when its link was meddled with.
import { median } from '../../report';
import { mean, range } from '../statistics';

/** Smaller differences are taken for noise: in milliseconds, and in whether a read ended at a tick. */
const NOISE = { ms: 3, endsRead: 0.05 };

/** How far each value lies from the others, in their standard deviations. */
function deviations(values, noise) {
  const middle = mean(values);
  const spread = Math.sqrt(mean(values.map((value) => (value - middle) ** 2)) + noise ** 2);
  return values.map((value) => (value - middle) / spread);
}

/** A site scores for a user if it answered unlike the other sites in that user's turn. */
export function oddnessScores({ sentAt, logs }, turns) {
  const ticks = range(Math.min(...logs.map(({ length }) => length)));
  const scores = logs.map(() => turns.map(() => 0));
  if (ticks.length === 0) return scores;
  const oneWayMs = median(logs.flatMap((log) => ticks.map((tick) => log[tick].at - sentAt[tick]))) / 2;
  // Each program's clock has an offset of its own.
  const offsets = logs.map((log) => median(ticks.map((tick) => log[tick].clock - sentAt[tick])));
  const firstTicks = [];
  for (const tick of ticks) {
    const distances = turns.map(({ from, to }) => Math.abs(sentAt[tick] + oneWayMs - (from + to) / 2));
    const user = distances.indexOf(Math.min(...distances));
    // A queue that an earlier turn has left behind should not count in this one.
    const firstTick = (firstTicks[user] ??= tick);
    const across = (read, noise) =>
      deviations(
        logs.map((log, site) => read(log[tick], site)),
        noise,
      );
    const signs = [
      across(({ at }, site) => at - logs[site][firstTick].at, NOISE.ms),
      across(({ endsRead }) => Number(endsRead), NOISE.endsRead),
      across(({ clock }, site) => (clock ? clock - offsets[site] : 0), NOISE.ms),
    ];
    // The fourth power favours a site that stands alone over ticks at which all differ.
    for (const sign of signs) sign.forEach((deviation, site) => (scores[site][user] += deviation ** 4));
  }
  return scores.map((row) => row.map(Math.log1p));
}

/** A site scores for a user if it fell silent near that user's turn. */
export function silenceScores({ sentAt, logs }, turns) {
  return logs.map(({ length }) => turns.map(({ from }) => -((sentAt[Math.max(0, length - 1)] - from) ** 2)));
}

/** What a user is made to read, or says, to be known by. */
export const markOf = (user) => String.fromCharCode(65 + user);

/** A site scores for a user if it heard that user's mark. */
export function markScores({ logs }) {
  return logs.map((log) => logs.map((_, user) => Number(log.some(({ mark }) => mark === markOf(user)))));
}
