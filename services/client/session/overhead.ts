import type { Broadcast } from '#gen/mixcascade/lockstep/v1/lockstep';
import { FRAMING_BYTES } from '#libs/lockstep';
import type { Rounds } from '#libs/onion';
import { type BucketLimits, TokenBucket } from '#libs/timing';
import { Overspent } from '../errors';

/** Without rounds, an honest first mix sends a few bytes a second that are no reply. */
const BYTES_PER_SECOND = 32_000;
/** For clocks that differ, and rounds that come late. */
const ROUND_SLACK = 1.1;
/** After a stall, this much of the link's traffic may arrive at once. */
const BURST = { ms: 30_000, bytes: 256 * 1024 };
/** A first mix sends about one a second. A renewed descriptor or an offer counts as several. */
const CONTROLS = { capacity: 1000, growth: 10, intervalMs: 1000 };
const CONTROLS_PER_DESCRIPTOR = 5;
/** 128 MiB: more than all windows of a session hold. */
const MAX_CROSSING_CELLS = 65_536;

/**
 * Bounds what the first mix can make the client receive and work through that no program has asked for. It
 * throws `Overspent` beyond that, and does no I/O.
 */
export class Overhead {
  overdrawnAt: number | undefined;
  private readonly bytes: TokenBucket;
  private readonly controls: TokenBucket;
  private crossingCells = 0;

  constructor(
    rounds: Rounds | undefined,
    private readonly frameBytes: number,
    now: number,
  ) {
    this.bytes = new TokenBucket(this.limitsFor(rounds), now);
    this.controls = new TokenBucket(CONTROLS, now);
  }

  expectRounds(rounds: Rounds | undefined, now: number): void {
    this.bytes.changeLimits(this.limitsFor(rounds), now);
  }

  /** A channel has ended, and so many of its cells may still be on their way. */
  expectCrossing(cells: number): void {
    this.crossingCells = Math.min(MAX_CROSSING_CELLS, this.crossingCells + cells);
  }

  noteStrayCell(now: number): void {
    if (this.crossingCells > 0) this.crossingCells--;
    else this.notePadding(this.frameBytes, now);
  }

  notePadding(bytes: number, now: number): void {
    if (!this.bytes.take(bytes, now)) this.overdraw(now);
  }

  noteBroadcast(frameBytes: number, { body, signatures }: Broadcast, now: number): void {
    this.notePadding(Math.max(0, frameBytes - body.length - signatures.length - FRAMING_BYTES), now);
  }

  noteControl(bytes: number, hasDescriptor: boolean, now: number): void {
    this.notePadding(bytes, now);
    if (!this.controls.take(hasDescriptor ? CONTROLS_PER_DESCRIPTOR : 1, now)) this.overdraw(now);
  }

  private overdraw(now: number): never {
    this.overdrawnAt = now;
    throw new Overspent();
  }

  private limitsFor(rounds: Rounds | undefined): BucketLimits {
    const perMs = rounds
      ? (ROUND_SLACK * rounds.replyCells * this.frameBytes) / rounds.roundMs
      : BYTES_PER_SECOND / 1000;
    return { capacity: BURST.bytes + BURST.ms * perMs, growth: perMs, intervalMs: 1 };
  }
}
