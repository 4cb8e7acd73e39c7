/** The time of a validation. It notes each comparison, and so knows for how long the verdict holds. */
export class Moment {
  private from = -Infinity;
  private until = Infinity;

  constructor(private readonly time: number) {}

  isBefore(limit: number): boolean {
    if (this.time < limit) this.until = Math.min(this.until, limit);
    else this.from = Math.max(this.from, limit);
    return this.time < limit;
  }

  /** X.509 counts in seconds, and the last second of a period belongs to it. */
  isAfter(limit: number): boolean {
    return !this.isBefore(limit + 1000);
  }

  /** Whether every comparison so far would have come out the same at another time. */
  agreesWith(time: number): boolean {
    return time >= this.from && time < this.until;
  }
}

export function formatTime(time: Date | number): string {
  return new Date(time).toISOString().replace('.000Z', 'Z');
}
