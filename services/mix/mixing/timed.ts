import type { Strategy } from './strategy';

/** How long cells wait for the rest of a batch that a neighbour has announced. */
const MAX_BATCH_WAIT_MS = 1000;

export interface TimedParameters {
  readonly delayMs: number;
  readonly threshold: number;
}

/**
 * Everything leaves when the oldest cell has waited `delayMs`, or at `threshold` cells. A neighbour's batch
 * leaves as soon as it is whole: it has waited once already, and it is not split.
 */
export class TimedStrategy<Cell> implements Strategy<Cell> {
  private cells: Cell[] = [];
  private oldestAt = 0;
  private batch: 'none' | 'partial' | 'whole' = 'none';

  constructor(private readonly parameters: TimedParameters) {}

  get size(): number {
    return this.cells.length;
  }

  get room(): number {
    return this.parameters.threshold - this.cells.length;
  }

  add(cell: Cell, now: number): void {
    if (this.cells.push(cell) === 1) this.oldestAt = now;
  }

  neighbourBatch(whole: boolean): void {
    if (!whole) this.batch = 'partial';
    else this.batch = this.cells.length > 0 ? 'whole' : 'none';
  }

  dueAt(): number {
    if (this.cells.length === 0) return Infinity;
    if (this.batch === 'partial') return this.oldestAt + MAX_BATCH_WAIT_MS;
    if (this.batch === 'whole' || this.room <= 0) return this.oldestAt;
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
