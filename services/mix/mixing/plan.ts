import type { Strategy as PublishedStrategy } from '#gen/mixcascade/directory/v1/statement';
import { InputError } from '#libs/input';
import type { Random, Rounds } from '#libs/onion';
import { LOCKSTEP, ROUND_CELLS, ROUND_MS, roundParameters, STRATEGIES, SYNCHRONOUS } from '#libs/onion';
import { duration, integer, oneOf, optional, type SettingsOf, withDefault } from '#libs/settings';
import { PoissonStrategy } from './poisson';
import { PoolStrategy } from './pool';
import { MAX_HELD_CELLS, type Strategy } from './strategy';
import { SynchronousStrategy } from './synchronous';
import { TimedStrategy } from './timed';

const DEFAULT_DELAY_MS = 3;
const roundCells = integer(...ROUND_CELLS);

export const mixingSettings = {
  strategy: withDefault(
    oneOf(STRATEGIES),
    'timed',
    'how cells are held back; the same for all mixes of a cascade',
  ),
  timedDelay: optional(
    duration('1ms', '1s'),
    'timed: how long a batch is collected; unless given, 3ms, and not at all while cells are too few to meet',
  ),
  timedThreshold: withDefault(
    integer(2, MAX_HELD_CELLS),
    '512',
    'timed: the cells at which a batch leaves early',
  ),
  poolTick: withDefault(duration('1ms', '1s'), '20ms', 'pool: the time between draws'),
  poolPercent: withDefault(integer(1, 100), '50', "pool: a cell's chance to be drawn"),
  poissonDelay: withDefault(duration('1ms', '1s'), '30ms', "poisson: a cell's mean delay"),
  maxWait: withDefault(
    duration('1ms', '2s'),
    '250ms',
    'pool and poisson: the longest that a cell waits in a mix',
  ),
  round: withDefault(
    duration(`${ROUND_MS[0]}ms`, `${ROUND_MS[1]}ms`),
    '50ms',
    'synchronous: the length of a round',
  ),
  roundRequestCells: withDefault(roundCells, '3', 'synchronous: the cells that each user sends in a round'),
  roundReplyCells: withDefault(roundCells, '8', 'synchronous: the cells that each user receives in a round'),
  userSharePercent: withDefault(integer(1, 100), '50', "one user's largest share of a full batch"),
};

export type Role = 'first' | 'middle' | 'last';

/** Where a mixer's cells come from, and where they go. */
export type Stage = 'from-outside' | 'between' | 'to-users';

/** The chosen strategy, with all that follows from it. */
export interface MixingPlan {
  readonly published: PublishedStrategy;
  /** The cells that one user may put in between two batches. */
  readonly userShare: number;
  readonly rounds?: Rounds;
  create<Cell extends { readonly id: number }>(stage: Stage): Strategy<Cell>;
}

/** A new strategy is a `Strategy` in this folder, a case here, and its name in `STRATEGIES`. */
export function planMixing(settings: SettingsOf<typeof mixingSettings>, random: Random): MixingPlan {
  const { strategy: name, timedThreshold: threshold, maxWait: maxWaitMs } = settings;
  const userShare = Math.ceil((threshold * settings.userSharePercent) / 100);
  switch (name) {
    case 'timed': {
      const { timedDelay: delayMs = DEFAULT_DELAY_MS } = settings;
      const hurriesWhenIdle = settings.timedDelay === undefined;
      const idle = { idle_delay_ms: hurriesWhenIdle ? 0 : delayMs };
      return {
        published: { name, parameters: { delay_ms: delayMs, threshold_cells: threshold, ...idle } },
        userShare,
        create: () => new TimedStrategy({ delayMs, threshold, hurriesWhenIdle }),
      };
    }
    case 'pool': {
      const { poolTick: tickMs, poolPercent: percent } = settings;
      if (maxWaitMs < tickMs) throw new InputError('--max-wait must be at least --pool-tick');
      return {
        published: { name, parameters: { tick_ms: tickMs, draw_percent: percent, max_wait_ms: maxWaitMs } },
        userShare,
        create: () => new PoolStrategy({ tickMs, percent, maxWaitMs }, random),
      };
    }
    case 'poisson': {
      const meanDelayMs = settings.poissonDelay;
      if (maxWaitMs < meanDelayMs) throw new InputError('--max-wait must be at least --poisson-delay');
      return {
        published: { name, parameters: { mean_delay_ms: meanDelayMs, max_wait_ms: maxWaitMs } },
        userShare,
        create: () => new PoissonStrategy({ meanDelayMs, maxWaitMs }, random),
      };
    }
    case LOCKSTEP:
      throw new RangeError('lockstep has whole rounds in place of mixers');
    case SYNCHRONOUS: {
      const { round: roundMs, roundRequestCells: requestCells, roundReplyCells: replyCells } = settings;
      const rounds = { roundMs, requestCells, replyCells };
      return {
        published: { name, parameters: roundParameters(rounds) },
        userShare: requestCells,
        rounds,
        // A round is made once, where cells enter the cascade, and passes on whole. Replies then wait in each
        // user's outbox for the first mix's own round.
        create: (stage) =>
          stage === 'from-outside'
            ? new SynchronousStrategy(roundMs)
            : new TimedStrategy({ delayMs: stage === 'between' ? roundMs : 0, threshold: MAX_HELD_CELLS }),
      };
    }
  }
}

/** Not under rounds, where the last mix paces each connection as if it had its user's round to itself. */
export function sharesChannels({ rounds }: MixingPlan): boolean {
  return rounds === undefined;
}
