export interface BucketLimits {
  /** The tokens at the start, and the most that can be saved up. */
  readonly capacity: number;
  /** The tokens added at the end of each interval. */
  readonly growth: number;
  readonly intervalMs: number;
}

/** A token bucket without a timer: every method takes the time, in milliseconds on a steady clock. */
export class TokenBucket {
  private tokens: number;

  constructor(
    private limits: BucketLimits,
    private filledAt: number,
  ) {
    this.tokens = limits.capacity;
  }

  available(now: number): number {
    const { capacity, growth, intervalMs } = this.limits;
    const intervals = Math.floor((now - this.filledAt) / intervalMs);
    if (intervals > 0) {
      this.tokens = Math.min(capacity, this.tokens + intervals * growth);
      this.filledAt += intervals * intervalMs;
    }
    return this.tokens;
  }

  /** Takes the tokens if they are there. */
  take(amount: number, now: number): boolean {
    if (this.available(now) < amount) return false;
    this.tokens -= amount;
    return true;
  }

  /** Takes the tokens in any case. The debt is paid from later growth. */
  charge(amount: number, now: number): void {
    this.tokens = this.available(now) - amount;
  }

  /** The milliseconds until `amount` tokens are there. */
  waitFor(amount: number, now: number): number {
    const lacking = amount - this.available(now);
    if (lacking <= 0) return 0;
    return this.filledAt + Math.ceil(lacking / this.limits.growth) * this.limits.intervalMs - now;
  }

  changeLimits(limits: BucketLimits, now: number): void {
    this.tokens = Math.min(this.available(now), limits.capacity);
    this.limits = limits;
    this.filledAt = now;
  }
}
