import type { Random } from '#libs/onion';
import { MAX_HELD_CELLS, type Strategy } from './strategy';

export interface PoissonParameters {
  readonly meanDelayMs: number;
  readonly maxWaitMs: number;
}

/**
 * Each cell draws an exponential delay. When one is over, the oldest cell of that channel leaves: the times
 * at which cells leave are those of independent delays, and a channel still keeps its order.
 */
export class PoissonStrategy<Cell extends { readonly id: number }> implements Strategy<Cell> {
  size = 0;
  private readonly channels = new Map<number, Cell[]>();
  /** The channels that have a turn, by the millisecond. */
  private readonly turns = new Map<number, number[]>();
  private earliest = Infinity;

  constructor(
    private readonly parameters: PoissonParameters,
    private readonly random: Random,
  ) {}

  get room(): number {
    return MAX_HELD_CELLS - this.size;
  }

  add(cell: Cell, now: number): void {
    const { meanDelayMs, maxWaitMs } = this.parameters;
    // The remainder cuts the tail off without piling it up at the bound.
    const at = Math.floor(now + ((-meanDelayMs * Math.log(1 - this.random())) % maxWaitMs));
    append(this.channels, cell.id, cell);
    append(this.turns, at, cell.id);
    this.earliest = Math.min(this.earliest, at);
    this.size++;
  }

  dueAt(): number {
    return this.earliest;
  }

  take(now: number): Cell[] {
    const leaving: Cell[] = [];
    this.earliest = Infinity;
    for (const [at, ids] of this.turns) {
      if (at > now) {
        this.earliest = Math.min(this.earliest, at);
        continue;
      }
      this.turns.delete(at);
      for (const id of ids) {
        const cells = this.channels.get(id) ?? [];
        leaving.push(...cells.splice(0, 1));
        if (cells.length === 0) this.channels.delete(id);
      }
    }
    this.size -= leaving.length;
    return leaving;
  }

  clear(): Cell[] {
    return this.take(Infinity);
  }
}

function append<Value>(lists: Map<number, Value[]>, key: number, value: Value): void {
  const list = lists.get(key);
  if (list === undefined) lists.set(key, [value]);
  else list.push(value);
}
