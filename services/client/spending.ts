import { LRUCache } from 'lru-cache';
import type { VerifiedCascade } from '#libs/descriptor';
import { fastestClassWithin, topCost } from '#libs/lockstep';
import { linkBefore } from '#libs/onion';
import { CohortsTooSmall, Overspent, TooCostly } from './errors';
import { Overhead } from './session/overhead';
import type { ConnectionSettings } from './settings';

/** How long a cascade that has overdrawn its allowance is avoided. */
const AVOID_MS = 600_000;
const MAX_REMEMBERED = 1024;
/** Unless the user gives one. A forwarder's line is shared, and would hold a fast cohort back. */
const DEFAULT_LIMIT = { rounds: 1_000_000, lockstep: 5_000_000, lockstepForwarded: 400_000 };

/** The bytes a second on the user's link under rounds, before TLS and TCP add theirs. */
export function constantCost({ rounds, mixes }: VerifiedCascade): { up: number; down: number } | undefined {
  if (rounds === undefined) return undefined;
  const perCell = (linkBefore(1, mixes.length).frameBytes * 1000) / rounds.roundMs;
  return { up: rounds.requestCells * perCell, down: rounds.replyCells * perCell };
}

/** What the user spends on traffic that carries nothing. Hanging up does not renew it. */
export class Spending {
  private readonly overheads = new LRUCache<string, Overhead>({ max: MAX_REMEMBERED });

  constructor(
    private readonly settings: Pick<ConnectionSettings, 'maxCoverRate' | 'forwarder' | 'minUsers'>,
  ) {}

  /** The fastest class of rate that the user and a lockstep cascade allow, if any. */
  rateClassIn(cascade: VerifiedCascade): number | undefined {
    const affordable = fastestClassWithin(this.limitIn(cascade), cascade.mixes.length);
    if (affordable === undefined) return undefined;
    return cascade.lockstep && Math.min(affordable, cascade.lockstep.limits.topClass);
  }

  /** Why the user would not be connected to this cascade now, and to those `beside` it, if so. */
  refusalOf(cascade: VerifiedCascade, beside: readonly VerifiedCascade[] = []): Error | undefined {
    const overdrawnAt = this.overheads.get(cascade.id)?.overdrawnAt ?? -Infinity;
    if (performance.now() - overdrawnAt < AVOID_MS) return new Overspent();
    const [most, { minUsers }] = [cascade.lockstep?.limits.users ?? Infinity, this.settings];
    if (most < minUsers) return new CohortsTooSmall(most, minUsers);
    const all = [cascade, ...beside];
    const cost = all.reduce((sum, each) => sum + this.costOf(each), 0);
    // A cohort's cost is a ceiling that it seldom reaches, so by default one may drain beside the next.
    const cohortsBeside = beside.filter(({ lockstep }) => lockstep).map((each) => this.costOf(each));
    const limit = this.settings.maxCoverRate ?? this.limitIn(cascade) + Math.max(0, ...cohortsBeside);
    return cost > limit
      ? new TooCostly(cost, limit, cascade.lockstep ? 'classTooCostly' : 'tooCostly')
      : undefined;
  }

  overheadOf({ id, rounds, mixes }: VerifiedCascade): Overhead {
    const [{ frameBytes }, now] = [linkBefore(1, mixes.length), performance.now()];
    const overhead = this.overheads.get(id) ?? new Overhead(rounds, frameBytes, now);
    overhead.expectRounds(rounds, now);
    this.overheads.set(id, overhead);
    return overhead;
  }

  private costOf(cascade: VerifiedCascade): number {
    if (cascade.lockstep) return topCost(this.rateClassIn(cascade) ?? 0, cascade.mixes.length);
    const { up = 0, down = 0 } = constantCost(cascade) ?? {};
    return up + down;
  }

  private limitIn({ lockstep }: VerifiedCascade): number {
    const { maxCoverRate, forwarder } = this.settings;
    const inLockstep = forwarder.length > 0 ? 'lockstepForwarded' : 'lockstep';
    return maxCoverRate ?? DEFAULT_LIMIT[lockstep ? inLockstep : 'rounds'];
  }
}
