import { LRUCache } from 'lru-cache';
import type { VerifiedCascade } from '#libs/descriptor';
import { linkBefore } from '#libs/onion';
import { Overspent, TooCostly } from './errors';
import { Overhead } from './session/overhead';

/** How long a cascade that has overdrawn its allowance is avoided. */
const AVOID_MS = 600_000;
const MAX_REMEMBERED = 1024;

/** The bytes a second on the user's link under rounds, before TLS and TCP add theirs. */
export function constantCost({ rounds, mixes }: VerifiedCascade): { up: number; down: number } | undefined {
  if (rounds === undefined) return undefined;
  const perCell = (linkBefore(1, mixes.length).frameBytes * 1000) / rounds.roundMs;
  return { up: rounds.requestCells * perCell, down: rounds.replyCells * perCell };
}

/** What the user spends on traffic that carries nothing. Hanging up does not renew it. */
export class Spending {
  private readonly overheads = new LRUCache<string, Overhead>({ max: MAX_REMEMBERED });

  constructor(private readonly maxCoverRate: number) {}

  /** Why the user would not be connected to this cascade now, and to those `beside` it, if so. */
  refusalOf(cascade: VerifiedCascade, beside: readonly VerifiedCascade[] = []): Error | undefined {
    const overdrawnAt = this.overheads.get(cascade.id)?.overdrawnAt ?? -Infinity;
    if (performance.now() - overdrawnAt < AVOID_MS) return new Overspent();
    const costs = [cascade, ...beside].flatMap((each) => constantCost(each) ?? []);
    const cost = costs.reduce((sum, { up, down }) => sum + up + down, 0);
    return cost > this.maxCoverRate ? new TooCostly(cost, this.maxCoverRate) : undefined;
  }

  overheadOf({ id, rounds, mixes }: VerifiedCascade): Overhead {
    const [{ frameBytes }, now] = [linkBefore(1, mixes.length), performance.now()];
    const overhead = this.overheads.get(id) ?? new Overhead(rounds, frameBytes, now);
    overhead.expectRounds(rounds, now);
    this.overheads.set(id, overhead);
    return overhead;
  }
}
