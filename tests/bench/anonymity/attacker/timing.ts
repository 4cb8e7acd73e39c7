// Where all users move the same amount, one may still write a little late whenever it has work.
import { median } from '../../report';
import { addUp } from './pairing';
import { volumeScores } from './volume';

const WINDOW_MS = 100;

/** Each write's distance from the user's one before, less the usual distance among all users at that time. */
function latenesses(users) {
  const gaps = users.map(({ up }) => up.slice(1).map(([at], before) => [at, at - up[before][0]]));
  const windowOf = (at) => Math.floor(at / WINDOW_MS);
  const windows = new Map();
  for (const [at, gap] of gaps.flat()) windows.set(windowOf(at), [...(windows.get(windowOf(at)) ?? []), gap]);
  const usual = new Map([...windows].map(([window, all]) => [window, median(all)]));
  return gaps.map((own) => own.map(([at, gap]) => [at, Math.max(0, gap - usual.get(windowOf(at)))]));
}

/** A site scores for a user whose bytes come, or whose writes are late, when the site is busy. */
export function timingScores(users, sites, durationMs) {
  const late = latenesses(users).map((events) => ({ up: events, down: events }));
  return addUp([users, late].map((traces) => volumeScores(traces, sites, durationMs)));
}
