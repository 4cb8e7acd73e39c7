/** How far back signs count. */
const WINDOW_MS = 60_000;
/** A round stalls if it takes this much more than twice the quickest, and a spacing for others' phase. */
const STALL_MS = 100;
/** So many within the window are more than a cohort's ordinary life brings. */
const FREQUENT = { stalls: 10, earlyEnds: 4 };

/**
 * Counts what the attacks that lockstep does not stop cannot do without: rounds that stall, and slices that
 * end with no one joining or with someone gone. It cannot tell an attack from a bad line.
 */
export class Interference {
  readonly totals = { stalls: 0, earlyEnds: 0 };
  private readonly recent = { stalls: [] as number[], earlyEnds: [] as number[] };
  private requestTimes: number[] = [];
  private quickestMs = Infinity;
  private stalledUntil = -Infinity;
  private roster: readonly Buffer[] | undefined;
  private sliceAt = 0;

  isFrequent(now: number): boolean {
    return (['stalls', 'earlyEnds'] as const).some(
      (sign) => (this.recent[sign].at(-FREQUENT[sign]) ?? -Infinity) > now - WINDOW_MS,
    );
  }

  noteRequest(now: number): void {
    this.requestTimes.push(now);
  }

  noteBroadcast(spacingMs: number, now: number): void {
    const sentAt = this.requestTimes.shift() ?? now;
    this.quickestMs = Math.min(this.quickestMs, now - sentAt);
    // The rounds that were in flight during one stall are late together.
    if (now - sentAt <= 2 * this.quickestMs + spacingMs + STALL_MS || sentAt < this.stalledUntil) return;
    this.stalledUntil = now;
    this.note('stalls', now);
  }

  noteSlice(roster: readonly Buffer[], now: number): void {
    const before = this.roster;
    const hasLost = before?.some((key) => !roster.some((kept) => kept.equals(key)));
    const isNeedless = before?.length === roster.length && now - this.sliceAt < WINDOW_MS;
    if (hasLost === true || isNeedless) this.note('earlyEnds', now);
    this.roster = roster;
    this.sliceAt = now;
    this.requestTimes = [];
    this.quickestMs = Infinity;
  }

  private note(sign: keyof typeof FREQUENT, now: number): void {
    this.totals[sign]++;
    this.recent[sign] = [...this.recent[sign], now].slice(-FREQUENT[sign]);
  }
}
