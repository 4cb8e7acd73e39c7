import type { Broadcast } from '#gen/mixcascade/lockstep/v1/lockstep';
import { MAX_IN_FLIGHT, MIN_REQUEST_BYTES, type RateClass, type Slot } from '#libs/lockstep';

/** After so long without traffic, rounds are this far apart. A page's pauses stay within the first. */
const SLOWING = [
  { quietMs: 1500, spacingMs: 60 },
  { quietMs: 6000, spacingMs: 250 },
] as const;
const IDLE_SPACING_MS = SLOWING[1].spacingMs;
/** Room that is there unasked, so that most requests need not wait for more: with traffic, and without. */
const READY_BYTES = { active: 1024, youngest: 512 };
/** With its header. An `open` cannot be cut. */
const LONGEST_OPEN_BYTES = 264;
const SHRINKING = 0.9;
/** Too few rounds in flight leave gaps. Each one too many keeps a broadcast from the programs for longer. */
const ROUND_TRIP_MARGIN = { factor: 1.1, ms: 5 };

export type Pace = Pick<Broadcast, 'requests' | 'requestBytes' | 'spacingMs'>;

/** What one generation's lanes have shown in a round. */
export interface Demand {
  readonly isActive: boolean;
  /** The most that any of them still has to send. */
  readonly backlog: number;
}

/** Sets a slice's pace by its cohort's demand. It does no I/O. */
export class Pacer {
  private activeAt: number;
  private readonly generations: { activeAt: number; wantedBytes: number }[] = [];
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

  /** To be called for each round as it is answered. `slots` starts with that round's. */
  plan(slots: readonly Slot[], demands: readonly Demand[], now: number): Pace {
    const { round, coveredSteps } = slots[0] as Slot;
    const { minSpacingMs } = this.rateClass;
    this.roundTripMs = Math.min(this.roundTripMs, now - (this.madeAt.get(coveredSteps) ?? -Infinity));
    this.madeAt.delete(coveredSteps);
    if (demands.some(({ isActive }) => isActive)) this.activeAt = now;

    const slowing = SLOWING.findLast(({ quietMs }) => now - this.activeAt > quietMs);
    const spacingMs = Math.max(minSpacingMs, slowing?.spacingMs ?? 0);
    const spanMs = this.roundTripMs * ROUND_TRIP_MARGIN.factor + ROUND_TRIP_MARGIN.ms;
    const inFlight =
      spacingMs >= IDLE_SPACING_MS ? 1 : Math.min(MAX_IN_FLIGHT, Math.ceil(spanMs / spacingMs));
    const requests = Math.max(0, inFlight - (slots.length - 1));
    if (requests > 0) this.madeAt.set(round + 1, now);
    return {
      requests,
      requestBytes: this.sizesFor(demands, now),
      // Even in an idle cohort, a new member waits for round 1.
      spacingMs: round === 0 && requests === 1 ? minSpacingMs : spacingMs,
    };
  }

  /** What has been asked for comes first, and then room to be ready with. */
  private sizesFor(demands: readonly Demand[], now: number): number[] {
    const wishes = demands.map(({ isActive, backlog }, generation) => {
      const state = (this.generations[generation] ??= { activeAt: -Infinity, wantedBytes: 0 });
      // A small backlog may be a single message, which cannot be cut.
      const asked = Math.max(backlog / 2, Math.min(backlog, READY_BYTES.youngest));
      state.wantedBytes = Math.max(asked, state.wantedBytes * SHRINKING);
      if (isActive) state.activeAt = now;
      const unasked = generation === demands.length - 1 ? READY_BYTES.youngest : 0;
      const ready = now - state.activeAt <= SLOWING[0].quietMs ? READY_BYTES.active : unasked;
      return { wanted: Math.floor(state.wantedBytes), ready: ready - MIN_REQUEST_BYTES };
    });
    const room = this.rateClass.maxRequestBytes - demands.length * MIN_REQUEST_BYTES;
    const wanted = shareOut(
      room,
      wishes.map((wish) => wish.wanted),
    );
    const lacking = wishes.map(({ ready }, at) => Math.max(0, ready - (wanted[at] ?? 0)));
    const extra = shareOut(room - sum(wanted), lacking);
    return wanted.map((bytes, at) => MIN_REQUEST_BYTES + bytes + (extra[at] ?? 0));
  }
}

function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, each) => total + each, 0);
}

/** The youngest generation, where streams are opened, is served first. Then the least wishes are. */
function shareOut(room: number, wishes: readonly number[]): number[] {
  const reserved = Math.min(room, wishes.at(-1) ?? 0, Math.max(LONGEST_OPEN_BYTES, room >> 1));
  const shares = wishes.map((_, generation) => (generation === wishes.length - 1 ? reserved : 0));
  const lacks = wishes
    .map((wish, generation) => ({ generation, bytes: wish - (shares[generation] ?? 0) }))
    .sort((a, b) => a.bytes - b.bytes);
  lacks.forEach(({ generation, bytes }, served) => {
    const equal = Math.floor((room - sum(shares)) / (lacks.length - served));
    shares[generation] = (shares[generation] ?? 0) + Math.min(bytes, equal);
  });
  return shares;
}
