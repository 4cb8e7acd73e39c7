import { type BucketLimits, TokenBucket } from '#libs/timing';

/** One user's bandwidth in one direction. A growth of zero means no limit. */
export class Throttle {
  totalBytes = 0;
  private bucket: TokenBucket | undefined;
  private waiting: { timer: NodeJS.Timeout; retry: () => void } | undefined;

  constructor(limits: BucketLimits) {
    this.changeLimits(limits);
  }

  /** Whether anything may pass now. If not, `retry` is called when it may. */
  allows(retry?: () => void): boolean {
    const waitMs = this.bucket?.waitFor(1, performance.now()) ?? 0;
    if (waitMs === 0) return true;
    if (retry) this.waiting ??= { timer: setTimeout(() => this.retryNow(), Math.ceil(waitMs)), retry };
    return false;
  }

  charge(bytes: number): void {
    this.totalBytes += bytes;
    this.bucket?.charge(bytes, performance.now());
  }

  changeLimits(limits: BucketLimits): void {
    // A bucket smaller than one interval's growth would lower the rate.
    const usable = { ...limits, capacity: Math.max(limits.capacity, limits.growth) };
    this.bucket =
      limits.growth === 0 ? undefined : (this.bucket ?? new TokenBucket(usable, performance.now()));
    this.bucket?.changeLimits(usable, performance.now());
    this.retryNow();
  }

  stop(): void {
    clearTimeout(this.waiting?.timer);
    this.waiting = undefined;
  }

  private retryNow(): void {
    const { waiting } = this;
    this.stop();
    waiting?.retry();
  }
}
