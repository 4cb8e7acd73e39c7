// Flow control from end to end, counted in data cells. Mixes in between cannot see it.
import { ProtocolError } from './protocol-error';

/** The credit that each end has before any is granted. */
export const INITIAL_CREDIT = 16;
/** The most unused credit that an end may be given. */
export const MAX_CREDIT = 4096;

/** 4 MiB: enough for 15 MB/s at a round trip of 200 ms. */
const MAX_WINDOW = 2048;
/** Credit goes back in steps of this part of the window, which bounds the credit cells under way. */
const GRANTS_PER_WINDOW = 4;
/**
 * A window should last this many of the quickest round trips. Less would limit the stream, and more fills
 * queues.
 */
const LASTING_ROUND_TRIPS = 2;
/**
 * Batches pass each mix whole, so a path in use is slower than an idle one. More would delay others'
 * requests.
 */
const BUSY_PATH_MS = 24;
const KEPT_FROM_HEAD_STARTS = 0.5;
/** The factors by which a window changes at most, each time that it is used up. */
const RESIZE = { least: 0.75, most: 2 };

/**
 * The replies that one channel can have under way while its window has not grown: data, credit, and one each
 * of `opened`, `end` and the release.
 */
export const RESERVED_REPLIES = INITIAL_CREDIT + GRANTS_PER_WINDOW + 3;

export class SendWindow {
  private credit = INITIAL_CREDIT;

  get available(): number {
    return this.credit;
  }

  spend(): void {
    this.credit--;
  }

  grant(cells: number): void {
    this.credit += cells;
    if (cells === 0 || this.credit > MAX_CREDIT)
      throw new ProtocolError('the peer granted impossible credit');
  }
}

/** Cells by which the windows of several channels may grow in all. */
export class GrowthBudget {
  private readonly whole: number;

  constructor(private free: number) {
    this.whole = free;
  }

  /** For what is lent before it is needed. A part is kept back, so idle streams never stop a download. */
  borrowAll(cells: number, keptPart: number): boolean {
    if (this.free - cells < this.whole * keptPart) return false;
    this.free -= cells;
    return true;
  }

  /** Gives at most a quarter of what is left, so that early channels never take it all. */
  borrow(wanted: number): number {
    const cells = Math.max(0, Math.min(wanted, Math.floor(this.free / 4)));
    this.free -= cells;
    return cells;
  }

  giveBack(cells: number): void {
    this.free += cells;
  }
}

/** Grants credit as data is consumed, and keeps the window near what the path can hold. */
export class ReceiveWindow {
  private size = INITIAL_CREDIT;
  private borrowed = 0;
  private granted = INITIAL_CREDIT;
  private received = 0;
  private consumed = 0;
  private shortestRoundTripMs = Infinity;
  /** A cell beyond `limit` cannot come sooner than one round trip after the grant that allowed it. */
  private probe: { limit: number; sentAt: number } | undefined;
  private lap: { consumed: number; startedAt: number } | undefined;

  constructor(
    private readonly budget: GrowthBudget,
    private readonly now: () => number,
    private readonly mixingDelayMs = 0,
  ) {}

  /** Starts with more than every stream has, if the budget can well afford it. Gives the credit to send. */
  widen(cells: number): number {
    if (!this.budget.borrowAll(cells, KEPT_FROM_HEAD_STARTS)) return 0;
    this.size += cells;
    this.borrowed += cells;
    this.granted += cells;
    return cells;
  }

  receive(): void {
    if (++this.received > this.granted) throw new ProtocolError('the peer sent more than its credit');
    this.lap ??= { consumed: 0, startedAt: this.now() };
    if (this.probe !== undefined && this.received > this.probe.limit) {
      this.shortestRoundTripMs = Math.min(this.shortestRoundTripMs, this.now() - this.probe.sentAt);
      this.probe = undefined;
    }
  }

  /** Notes cells that the application has taken, and gives the credit to send now, which may be none. */
  consume(cells: number): number {
    this.consumed += cells;
    this.resize();
    // A window that has shrunk stays borrowed until the credit that was granted for it is used.
    const needed = Math.max(this.size, this.granted - this.consumed) - INITIAL_CREDIT;
    this.budget.giveBack(this.borrowed - needed);
    this.borrowed = needed;

    const credit = this.consumed + this.size - this.granted;
    if (credit < this.size / GRANTS_PER_WINDOW) return 0;
    this.probe ??= { limit: this.granted, sentAt: this.now() };
    this.granted += credit;
    return credit;
  }

  close(): void {
    this.budget.giveBack(this.borrowed);
    this.borrowed = 0;
  }

  private resize(): void {
    if (this.lap === undefined || this.consumed - this.lap.consumed < this.size) return;
    const now = this.now();
    const wantedMs = LASTING_ROUND_TRIPS * this.shortestRoundTripMs + this.mixingDelayMs;
    const factor = Math.min(RESIZE.most, Math.max(RESIZE.least, wantedMs / (now - this.lap.startedAt) || 1));
    const size = Math.min(MAX_WINDOW, Math.max(INITIAL_CREDIT, Math.floor(this.size * factor)));
    const growth = this.budget.borrow(size - this.size);
    this.size = Math.min(size, this.size + growth);
    this.borrowed += growth;
    this.lap = { consumed: this.consumed, startedAt: now };
  }
}

/** About how much longer than the quickest a usual round trip takes under a strategy, without any queue. */
export function mixingDelayOf(strategy: { parameters: Partial<Record<string, number>> } | undefined): number {
  const { delay_ms: batch = 0, round_ms: round = 0, max_wait_ms: wait = 0 } = strategy?.parameters ?? {};
  return BUSY_PATH_MS + 2 * batch + 4 * round + 2 * wait;
}
