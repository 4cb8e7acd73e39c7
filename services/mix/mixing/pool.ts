import { nextBeat, type Random } from '#libs/onion';
import { MAX_HELD_CELLS, type Strategy } from './strategy';

export interface PoolParameters {
  readonly tickMs: number;
  /** The chance, in percent, that a cell is drawn at a tick. */
  readonly percent: number;
  readonly maxWaitMs: number;
}

/**
 * At each tick a random part of the pool leaves, and so does whatever could not wait for another. A cell that
 * is drawn gives its place to the oldest of its channel.
 */
export class PoolStrategy<Cell extends { readonly id: number }> implements Strategy<Cell> {
  private pool: { readonly cell: Cell; readonly deadline: number }[] = [];
  private tickAt = Infinity;

  constructor(
    private readonly parameters: PoolParameters,
    private readonly random: Random,
  ) {}

  get size(): number {
    return this.pool.length;
  }

  get room(): number {
    return MAX_HELD_CELLS - this.size;
  }

  add(cell: Cell, now: number): void {
    const { tickMs, maxWaitMs } = this.parameters;
    // Ticks keep to one grid, so that their time says nothing of when a cell came.
    if (this.pool.push({ cell, deadline: now + maxWaitMs }) === 1) this.tickAt = nextBeat(now, tickMs);
  }

  dueAt(): number {
    return this.pool.length === 0 ? Infinity : this.tickAt;
  }

  take(now: number): Cell[] {
    this.tickAt = nextBeat(now, this.parameters.tickMs);
    const places = new Map<number, number>();
    for (const { cell } of this.pool) {
      if (this.random() * 100 < this.parameters.percent) places.set(cell.id, (places.get(cell.id) ?? 0) + 1);
    }
    const leaving: Cell[] = [];
    this.pool = this.pool.filter(({ cell, deadline }) => {
      const left = places.get(cell.id) ?? 0;
      if (left <= 0 && deadline >= this.tickAt) return true;
      places.set(cell.id, left - 1);
      leaving.push(cell);
      return false;
    });
    return leaving;
  }

  clear(): Cell[] {
    return this.pool.splice(0).map(({ cell }) => cell);
  }
}
