import { sum } from '../statistics';
import { cellCountScores } from './cell-counts';
import { addUp, pair } from './pairing';
import { timingScores } from './timing';
import { volumeScores } from './volume';

/** Users who get the same within this factor are padded, and their volumes would only add noise. */
const ALIKE = 1.1;

/** Gives each site's user, from a trace of each user and of each site. */
export function match(users, sites, durationMs) {
  const volumes = users.map(({ down }) => sum(down.map(([, bytes]) => bytes)));
  if (Math.max(...volumes) <= ALIKE * Math.min(...volumes))
    return pair(timingScores(users, sites, durationMs));
  return pair(addUp([volumeScores(users, sites, durationMs), cellCountScores(users, sites)]));
}
