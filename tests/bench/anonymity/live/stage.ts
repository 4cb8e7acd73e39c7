// Real processes, sockets and clocks, for the active attacks.
import { setTimeout as sleep } from 'node:timers/promises';
import { eventually } from '#tests/support/processes';
import { startTcpServer } from '#tests/support/sockets';
import { range, USERS } from '../statistics';
import { now } from './wires';

/** A hold has to stand out from the strategy's own delays, and under lockstep each round needs a tick. */
const PACE = {
  timed: { tickMs: 25, holdMs: 150 },
  pool: { tickMs: 50, holdMs: 700 },
  poisson: { tickMs: 50, holdMs: 700 },
  synchronous: { tickMs: 50, holdMs: 600 },
  lockstep: { tickMs: 15, holdMs: 200 },
};

export async function startLiveStage(cleanup, strategy, { users }) {
  const farEnds = new Map();
  const ports = await Promise.all(
    range(USERS).map((site) => startTcpServer(cleanup, (socket) => farEnds.set(site, socket))),
  );
  return {
    ...PACE[strategy],
    now,
    sleep,
    after: (ms, act) => setTimeout(act, ms),
    hold: (user, direction, ms) => users[user].tap.hold(direction, ms),

    async connect(userAt) {
      farEnds.clear();
      const nearEnds = await Promise.all(userAt.map((user, site) => users[user].open(ports[site])));
      await eventually(() => farEnds.size === USERS);
      return nearEnds.map((near, site) => ({ near, far: farEnds.get(site) }));
    },
  };
}
