// The real cores of a lockstep cascade on a simulated clock. The first and the last mix are the attacker's.
import { LockstepWorld } from '#tests/support/lockstep-world';
import { range, USERS } from '../statistics';
import { forgeReplies } from './forgery';

const WIRE_MS = 5;

export async function startSimulatedStage(seed, minUsers) {
  // A dishonest first mix does not hold its own delays against anyone.
  const world = new LockstepWorld(seed, { slackMs: 2000 });
  const [heldUntil, farEnds] = [new Map(), new Map()];
  world.delayOf = (wire) => Math.max(WIRE_MS, (heldUntil.get(wire) ?? 0) - world.now);
  world.onConnect = (stream, host) => farEnds.set(Number(host), stream);

  /** Nor does it make anyone wait to join. */
  const join = () => {
    const user = world.join({ minUsers });
    world.cohort.joinsAt = -Infinity;
    return user;
  };
  const sliceAt = (position) => world.mixes[position - 1].entries.get(world.cohort.sliceId)?.slice;
  const nextSlice = (id = world.cohort.sliceId) =>
    world.until(() => world.cohort.sliceId !== id && sliceAt(1)?.history.steps > 2);

  // With no slice before all have come, there is one generation of lanes.
  world.cohort.retryAt = 1;
  const users = range(USERS).map(join);
  await world.until(() => users.every(({ member }) => member.users === USERS));

  return {
    tickMs: 15,
    holdMs: 200,
    now: () => world.now,
    after: (ms, act) => world.events.push({ at: world.now + ms, act }),
    sleep: (ms) => world.run(ms),
    hold: (user, direction, ms) => heldUntil.set(`${direction} ${user}`, world.now + ms),
    forgeReplies: () => forgeReplies(world, sliceAt),

    /** For each user who is still there, whether its client warns. */
    warnings: () =>
      users
        .filter(({ isClosed }) => !isClosed)
        .map(({ member }) => member.interference.isFrequent(world.now)),

    async connect(userAt) {
      farEnds.clear();
      const nearEnds = userAt.map((user, site) => users[user].open(`${site}`));
      await world.until(() => farEnds.size === USERS);
      // The pace has to pick up.
      await world.run(100);
      return nearEnds.map((near, site) => ({ near, far: farEnds.get(site) }));
    },

    endSlice() {
      world.cut();
      return nextSlice();
    },

    async drop(user) {
      world.leave(users[user]);
      if (world.cohort.members.size > 0) await nextSlice();
    },

    /** Moves a user out and a false one in, so that the roster stays full. */
    replace(user) {
      world.leave(users[user]);
      join();
      return nextSlice();
    },

    /** Scores 1 where a site's lane leaves the middle mix in the place in which a user's lane entered it. */
    placeScores() {
      const [first, last] = [sliceAt(1), sliceAt(3)];
      const { seats } = world.broadcaster.running.get(world.cohort.sliceId);
      const { roster } = first.history.terms;
      const entering = users.map(({ key }) => first.lanes.findIndex(({ from }) => roster[from].equals(key)));
      return range(USERS).map((site) => {
        const holdsSite = ({ exit }) =>
          [...exit.lane.entries.values()].some(({ stream }) => stream === farEnds.get(site));
        return entering.map((place) => Number(place === last.lanes[seats.findIndex(holdsSite)].from));
      });
    },
  };
}
