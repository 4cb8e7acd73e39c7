import { seededRandom } from '#tests/support/seeded';

export const USERS = 16;
export const CHANCE = 100 / USERS;
const Z_95 = 1.96;

export const sum = (values) => values.reduce((all, value) => all + value, 0);
export const mean = (values) => sum(values) / values.length;
export const range = (length) => Array.from({ length }, (_, index) => index);

/** A trial's secret: for each site, the user who visits it. */
export function drawUsers(seed) {
  const random = seededRandom(seed);
  const ranks = range(USERS).map(random);
  return range(USERS).sort((a, b) => ranks[a] - ranks[b]);
}

/** For each site, whether the guess names its user. */
export const judge = (guess, userAt) => userAt.map((user, site) => guess[site] === user);

/**
 * The share of right guesses in per cent, with Wilson's 95% interval. Where trials differ more than
 * independent guesses would make them, the guesses count for that much less.
 */
export function shareOf(trials) {
  const guesses = trials.flat().length;
  const share = mean(trials.flat());
  const scatter = sum(trials.map((trial) => (sum(trial) - share * trial.length) ** 2));
  const excess = (scatter * trials.length) / (trials.length - 1) / (guesses * share * (1 - share));
  const count = guesses / (excess > 1 && excess < Infinity ? excess : 1);
  const pull = Z_95 ** 2 / count;
  const middle = (share + pull / 2) / (1 + pull);
  const margin = Math.sqrt(pull * share * (1 - share) + pull ** 2 / 4) / (1 + pull);
  const [low, high] = [Math.max(0, middle - margin), Math.min(1, middle + margin)];
  return { guesses, share: 100 * share, low: 100 * low, high: 100 * high };
}
