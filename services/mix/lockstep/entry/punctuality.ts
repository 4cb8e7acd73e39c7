// Who holds a cohort up. A member is late by what it takes beyond its own distance, some slack, and the time
// that a slow line needs for what is in flight. Only so much of that is forgiven.
import type { History, Slot } from '#libs/lockstep';
import { PART_BYTES } from '#libs/lockstep';
import { TokenBucket } from '#libs/timing';

/** A twentieth of the time. */
const FORGIVEN_MS = { capacity: 1500, growth: 0.05, intervalMs: 1 };
/** In multiples of the slack. A hostile member can claim both in full. */
const MOST = { distance: 3, load: 2 };
/** Whatever is allowed, nobody is waited for longer. */
export const MAX_WAIT_MS = 2000;
/** Until someone has answered, the fault may be the mix's own. */
const MAX_SILENCE_MS = 10_000;
/** For clocks that differ. */
const MAX_EARLY_MS = 250;
/** A line that is this many times slower than its class still keeps up. The next class is as much slower. */
const SLOW_LINE = 4;

/** When one round's requests are expected. */
export interface Expectation {
  readonly slot: Slot;
  readonly earliestAt: number;
  readonly dueAt: number;
  readonly slackMs: number;
  readonly maxDistanceMs: number;
  firstCameAt: number | undefined;
}

/** The times that one slice's broadcasts have set. */
export class Timetable {
  private readonly rounds = new Map<number, Expectation>();
  private last = { round: -1, earliestAt: -Infinity, dueAt: -Infinity };

  constructor(
    private readonly history: History,
    private readonly slackMs: number,
    /** What members need before round 1, to rehearse the rest of the slice before. */
    private readonly rehearsalMs: number,
  ) {}

  of(round: number): Expectation | undefined {
    return this.rounds.get(round);
  }

  /** To be called as the offer or a broadcast goes to the members. */
  update(bodyBytes: number, now: number): void {
    const { slots, steps, rateClass } = this.history;
    this.rounds.delete(steps - 1);
    for (const slot of slots.filter(({ round }) => round > this.last.round)) {
      const { maxParts, maxRequestBytes, minSpacingMs } = rateClass;
      const bytes = slot.sizes.reduce((sum, size) => sum + size);
      const load = Math.min(1, Math.max(bodyBytes / (maxParts * PART_BYTES), bytes / maxRequestBytes));
      const loadMs = Math.min(MOST.load * this.slackMs, SLOW_LINE * load * slots.length * minSpacingMs);
      const allowed = { slackMs: this.slackMs + loadMs, maxDistanceMs: MOST.distance * this.slackMs };
      const earliestAt = Math.max(now, this.last.earliestAt + slot.spacingMs);
      const dueAt = Math.max(
        now,
        this.last.dueAt + slot.spacingMs + (slot.round === 1 ? this.rehearsalMs : 0),
      );
      this.last = { round: slot.round, earliestAt, dueAt };
      this.rounds.set(slot.round, { slot, earliestAt, dueAt, ...allowed, firstCameAt: undefined });
    }
  }
}

/** One member's record. */
export class Punctuality {
  private readonly forgiven: TokenBucket;
  private distanceMs = Infinity;
  private lastCameAt = -Infinity;

  constructor(now: number) {
    this.forgiven = new TokenBucket(FORGIVEN_MS, now);
  }

  /** False if the request is early, as only one that tries to outrun the pace can be. */
  noteRequest(expected: Expectation, now: number): boolean {
    expected.firstCameAt ??= now;
    const lateMs = Math.max(0, now - this.allowedUntil(expected, expected.firstCameAt));
    this.forgiven.charge(Math.min(lateMs, this.forgiven.available(now)), now);
    this.distanceMs = Math.min(this.distanceMs, Math.max(0, now - expected.earliestAt));
    this.lastCameAt = now;
    return now >= expected.earliestAt - MAX_EARLY_MS;
  }

  /** For a request that has not come: whether others are waiting for it beyond what is allowed. */
  isLate(expected: Expectation, now: number): boolean {
    return expected.firstCameAt !== undefined && now > this.allowedUntil(expected, expected.firstCameAt);
  }

  /** The same, and beyond what is forgiven. */
  isOverdue(expected: Expectation, now: number): boolean {
    const { dueAt, firstCameAt } = expected;
    if (firstCameAt === undefined) return now > dueAt + MAX_SILENCE_MS;
    const deadline = this.allowedUntil(expected, firstCameAt) + this.forgiven.available(now);
    return now > Math.min(deadline, Math.max(dueAt, firstCameAt) + MAX_WAIT_MS);
  }

  /** One delay is charged once, though it shifts all the rounds that were in flight. */
  private allowedUntil({ dueAt, slackMs, maxDistanceMs, slot }: Expectation, firstCameAt: number): number {
    const own = Math.max(dueAt + Math.min(this.distanceMs, maxDistanceMs), firstCameAt) + slackMs;
    return Math.max(own, this.lastCameAt + slot.spacingMs);
  }
}
