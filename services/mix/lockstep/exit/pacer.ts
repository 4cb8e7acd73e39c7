import type { Broadcast } from '#gen/mixcascade/lockstep/v1/lockstep';
import { MAX_IN_FLIGHT, MIN_REQUEST_BYTES, type RateClass, type Slot } from '#libs/lockstep';

/** After so long without traffic, rounds are this far apart. A page's pauses stay within the first. */
const SLOWING = [
  { quietMs: 1500, spacingMs: 60 },
  { quietMs: 6000, spacingMs: 250 },
] as const;
const IDLE_SPACING_MS = SLOWING[1].spacingMs;
/** While there is traffic, so that most requests of a page need not ask for room. */
const READY_REQUEST_BYTES = 1024;
const SHRINKING = 0.9;
/** Too few rounds in flight leave gaps. Each one too many keeps a broadcast from the programs for longer. */
const ROUND_TRIP_MARGIN = { factor: 1.1, ms: 5 };

export type Pace = Pick<Broadcast, 'requests' | 'requestBytes' | 'spacingMs'>;

/** Sets a slice's pace by its cohort's demand. It does no I/O. */
export class Pacer {
  private activeAt: number;
  private wantedBytes = 0;
  private roundTripMs = Infinity;
  /** When the broadcasts were made that requests will cover, by the number of steps. */
  private readonly madeAt = new Map<number, number>();

  constructor(
    private readonly rateClass: RateClass,
    now: number,
    before: Pacer | undefined,
  ) {
    this.activeAt = before?.activeAt ?? -Infinity;
    this.madeAt.set(0, now);
  }

  /**
   * To be called for each round as it is answered. `slots` starts with that round's, and `backlog` is the
   * most that any lane still has to send.
   */
  plan(slots: readonly Slot[], isActive: boolean, backlog: number, now: number): Pace {
    const { round, coveredSteps } = slots[0] as Slot;
    const { minSpacingMs, maxRequestBytes } = this.rateClass;
    this.roundTripMs = Math.min(this.roundTripMs, now - (this.madeAt.get(coveredSteps) ?? -Infinity));
    this.madeAt.delete(coveredSteps);
    if (isActive) this.activeAt = now;
    this.wantedBytes = Math.min(maxRequestBytes, Math.max(backlog / 2, this.wantedBytes * SHRINKING));

    const slowing = SLOWING.findLast(({ quietMs }) => now - this.activeAt > quietMs);
    const spacingMs = Math.max(minSpacingMs, slowing?.spacingMs ?? 0);
    const spanMs = this.roundTripMs * ROUND_TRIP_MARGIN.factor + ROUND_TRIP_MARGIN.ms;
    const inFlight =
      spacingMs >= IDLE_SPACING_MS ? 1 : Math.min(MAX_IN_FLIGHT, Math.ceil(spanMs / spacingMs));
    const requests = Math.max(0, inFlight - (slots.length - 1));
    if (requests > 0) this.madeAt.set(round + 1, now);
    const leastBytes = slowing ? MIN_REQUEST_BYTES : READY_REQUEST_BYTES;
    return {
      requests,
      requestBytes: Math.max(leastBytes, Math.ceil(this.wantedBytes)),
      // Even in an idle cohort, a new member waits for round 1.
      spacingMs: round === 0 && requests === 1 ? minSpacingMs : spacingMs,
    };
  }
}
