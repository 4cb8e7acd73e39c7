// A channel has as many replies at the first mix as at the last. Here a trace's events are `[ms, bytes, id]`.
import { sum } from '../statistics';

/** Longer than any strategy keeps a cell. */
const MAX_TRANSIT_MS = 1000;

function channelsOf({ down }) {
  const times = new Map();
  for (const [at, , id] of down) if (id !== undefined) times.set(id, [...(times.get(id) ?? []), at]);
  return [...times.values()];
}

const follows = (near, far) =>
  near.length === far.length && near.every((at, cell) => at >= far[cell] && at < far[cell] + MAX_TRANSIT_MS);

/** Each of a site's channels gives one vote, shared among the users who have one that fits it. */
export function cellCountScores(users, sites) {
  const held = users.map(channelsOf);
  return sites.map((site) => {
    const fits = channelsOf(site).map((far) =>
      held.map((own) => Number(own.some((near) => follows(near, far)))),
    );
    return users.map((_, user) => sum(fits.map((fit) => fit[user] / Math.max(1, sum(fit)))));
  });
}
