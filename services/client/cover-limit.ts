import type { VerifiedCascade } from '#libs/descriptor';
import { linkBefore } from '#libs/onion';
import { TooCostly } from './errors';

/** The bytes a second on the user's link under rounds, before TLS and TCP add theirs. */
export function constantCost({ rounds, mixes }: VerifiedCascade): { up: number; down: number } | undefined {
  if (rounds === undefined) return undefined;
  const perCell = (linkBefore(1, mixes.length).frameBytes * 1000) / rounds.roundMs;
  return { up: rounds.requestCells * perCell, down: rounds.replyCells * perCell };
}

/** Why the user would not pay for this cascade's rounds, if so. */
export function costRefusal(cascade: VerifiedCascade, maxCoverRate: number): TooCostly | undefined {
  const { up = 0, down = 0 } = constantCost(cascade) ?? {};
  return up + down > maxCoverRate ? new TooCostly(up + down, maxCoverRate) : undefined;
}
