import type { Strategy } from './strategy';

/** How long cells wait for the rest of a batch that a neighbour has announced. */
const MAX_BATCH_WAIT_MS = 1000;
/** The rate of cells is taken over so many delays. */
const RATE_DELAYS = 32;

export interface TimedParameters {
  readonly delayMs: number;
  readonly threshold: number;
  /** While fewer than one cell comes in a delay, a cell would most likely wait alone, so it does not. */
  readonly hurriesWhenIdle?: boolean;
}

/**
 * Everything leaves when the oldest cell has waited `delayMs`, or at `threshold` cells. A neighbour's batch
 * leaves as soon as it is whole: it has waited once already, and it is not split.
 */
export class TimedStrategy<Cell> implements Strategy<Cell> {
  private cells: Cell[] = [];
  private oldestAt = 0;
  private recentCells = 0;
  private batch: 'none' | 'partial' | 'whole' = 'none';

  constructor(private readonly parameters: TimedParameters) {}

  get size(): number {
    return this.cells.length;
  }

  get room(): number {
    return this.parameters.threshold - this.cells.length;
  }

  add(cell: Cell, now: number): void {
    this.recentCells++;
    if (this.cells.push(cell) > 1) return;
    this.recentCells *= Math.exp((this.oldestAt - now) / (RATE_DELAYS * this.parameters.delayMs));
    this.oldestAt = now;
  }

  neighbourBatch(whole: boolean): void {
    if (!whole) this.batch = 'partial';
    else this.batch = this.cells.length > 0 ? 'whole' : 'none';
  }

  dueAt(): number {
    if (this.cells.length === 0) return Infinity;
    if (this.batch === 'partial') return this.oldestAt + MAX_BATCH_WAIT_MS;
    const isIdle = this.parameters.hurriesWhenIdle === true && this.recentCells < RATE_DELAYS;
    if (this.batch === 'whole' || this.room <= 0 || isIdle) return this.oldestAt;
    return this.oldestAt + this.parameters.delayMs;
  }

  take(): Cell[] {
    return this.clear();
  }

  clear(): Cell[] {
    const { cells } = this;
    this.cells = [];
    this.batch = 'none';
    return cells;
  }
}
