import { nextBeat } from '#libs/onion';
import { MAX_HELD_CELLS, type Strategy } from './strategy';

/**
 * Everything leaves at the end of each round, and a round ends on time whoever is late. It is due even when
 * it is empty, because the first mix counts its users' shares, and sends their replies, by these rounds.
 */
export class SynchronousStrategy<Cell> implements Strategy<Cell> {
  private readonly cells: Cell[] = [];
  private endsAt = 0;

  constructor(private readonly roundMs: number) {}

  get size(): number {
    return this.cells.length;
  }

  get room(): number {
    return MAX_HELD_CELLS - this.size;
  }

  add(cell: Cell): void {
    this.cells.push(cell);
  }

  dueAt(): number {
    return this.endsAt;
  }

  take(now: number): Cell[] {
    this.endsAt = nextBeat(now, this.roundMs);
    return this.clear();
  }

  clear(): Cell[] {
    return this.cells.splice(0);
  }
}
