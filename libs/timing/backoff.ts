/**
 * Waits that double up to a bound. Each is random within its upper half, so that peers do not retry in step.
 */
export class Backoff {
  private failures = 0;

  constructor(
    private readonly firstMs: number,
    private readonly maxMs: number,
  ) {}

  nextMs(): number {
    return Math.min(this.maxMs, this.firstMs * 2 ** this.failures++) * (0.5 + Math.random() / 2);
  }

  reset(): void {
    this.failures = 0;
  }
}
