// Nothing in this folder is told who is where. It turns what was seen into scores, as `scores[site][user]`.
import { range, sum } from '../statistics';

export const addUp = (matrices) =>
  matrices[0].map((row, site) => row.map((_, user) => sum(matrices.map((matrix) => matrix[site][user]))));

/** For each site a user of its own, so that the scores' sum is the highest. This is the Hungarian method. */
export function pair(scores) {
  if (!scores.flat().every(Number.isFinite)) throw new Error('a score is not a number');
  const count = scores.length;
  const [sitePrice, userPrice] = [Array(count).fill(0), Array(count + 1).fill(0)];
  // The place after the last user holds the site that is being added.
  const siteOf = Array(count + 1).fill(undefined);
  for (const added of range(count)) {
    const [slack, cameFrom, visited] = [Array(count).fill(Infinity), [], new Set<number>()];
    let user = count;
    for (siteOf[user] = added; siteOf[user] !== undefined;) {
      visited.add(user);
      const [site, open] = [siteOf[user], range(count).filter((each) => !visited.has(each))];
      for (const each of open) {
        const cost = -scores[site][each] - sitePrice[site] - userPrice[each];
        if (cost < slack[each]) [slack[each], cameFrom[each]] = [cost, user];
      }
      user = open.reduce((best, each) => (slack[each] < slack[best] ? each : best));
      const step = slack[user];
      for (const each of visited) {
        sitePrice[siteOf[each]] += step;
        userPrice[each] -= step;
      }
      for (const each of open) slack[each] -= step;
    }
    for (; user !== count; user = cameFrom[user]) siteOf[user] = siteOf[cameFrom[user]];
  }
  return range(count).map((site) => siteOf.indexOf(site));
}
