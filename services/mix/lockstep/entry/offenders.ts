import { LRUCache } from 'lru-cache';
import { TokenBucket } from '#libs/timing';

/** It doubles with each offence. Others in the same network wait too, so it stays short. */
const BAR_MS = { first: 30_000, most: 240_000 };
const FORGOTTEN_AFTER_MS = 1_800_000;
/** Joining and leaving each stop a cohort's rounds for a moment. */
const SHORT_VISIT_MS = 30_000;
const SHORT_VISITS = { capacity: 16, growth: 1, intervalMs: SHORT_VISIT_MS };
const MAX_REMEMBERED = 50_000;

interface Conduct {
  readonly shortVisits: TokenBucket;
  barMs: number;
  barredAt: number;
}

/** The networks whose users have cost their cohorts time. It does no I/O. */
export class Offenders {
  private readonly records = new LRUCache<string, Conduct>({ max: MAX_REMEMBERED });

  isBarred(network: string, now: number): boolean {
    const record = this.records.get(network);
    return record !== undefined && now < record.barredAt + record.barMs;
  }

  noteOffence(network: string, now: number): void {
    // Members that fail together, as when their common line does, offend once.
    if (this.isBarred(network, now)) return;
    const record = this.recordOf(network, now);
    const isAgain = now - record.barredAt < FORGOTTEN_AFTER_MS;
    record.barMs = isAgain ? Math.min(BAR_MS.most, 2 * record.barMs) : BAR_MS.first;
    record.barredAt = now;
  }

  noteVisit(network: string, cameAt: number, now: number): void {
    if (now - cameAt >= SHORT_VISIT_MS) return;
    if (!this.recordOf(network, now).shortVisits.take(1, now)) this.noteOffence(network, now);
  }

  private recordOf(network: string, now: number): Conduct {
    const shortVisits = new TokenBucket(SHORT_VISITS, now);
    const record = this.records.get(network) ?? { shortVisits, barMs: 0, barredAt: -Infinity };
    this.records.set(network, record);
    return record;
  }
}
