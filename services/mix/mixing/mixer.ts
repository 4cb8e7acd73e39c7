import type { Strategy } from './strategy';

/** Runs a strategy on the real clock, for one direction. Nothing leaves a mix except through a mixer. */
export class Mixer<Cell extends { readonly id: number; discard?(): void }> {
  private wakeAt = Infinity;
  private cancelWake: (() => void) | undefined;
  /** Set while a neighbour's message is read. All its cells came at that time. */
  private readingAt: number | undefined;

  constructor(
    private readonly strategy: Strategy<Cell>,
    private readonly send: (batch: Cell[]) => void,
  ) {
    this.schedule();
  }

  get room(): number {
    return this.strategy.room;
  }

  get size(): number {
    return this.strategy.size;
  }

  add(cell: Cell): void {
    this.strategy.add(cell, this.readingAt ?? performance.now());
    if (this.readingAt === undefined) this.schedule();
  }

  /** Runs `read`, which adds part of a neighbour's batch, and then sends what is due. */
  addFromNeighbour(whole: boolean, read: () => void): void {
    this.readingAt = performance.now();
    try {
      read();
    } finally {
      this.readingAt = undefined;
    }
    this.strategy.neighbourBatch?.(whole);
    this.sendDue();
  }

  clear(): void {
    for (const cell of this.strategy.clear()) cell.discard?.();
  }

  stop(): void {
    this.clear();
    this.cancelWake?.();
    // Nothing is due before this, so nothing is scheduled again.
    this.wakeAt = -Infinity;
  }

  private sendDue(): void {
    const now = performance.now();
    // Outgoing ids are random and the sort is stable, so all that is left of the order of arrival is each
    // channel's own.
    if (this.strategy.dueAt() <= now) this.send(this.strategy.take(now).sort((a, b) => a.id - b.id));
    this.schedule();
  }

  private schedule(): void {
    const dueAt = this.strategy.dueAt();
    if (dueAt >= this.wakeAt) return;
    this.cancelWake?.();
    this.wakeAt = dueAt;
    const wake = (): void => {
      this.wakeAt = Infinity;
      this.sendDue();
    };
    const delayMs = dueAt - performance.now();
    if (delayMs <= 0) {
      const immediate = setImmediate(wake);
      this.cancelWake = () => clearImmediate(immediate);
    } else {
      const timer = setTimeout(wake, Math.ceil(delayMs));
      this.cancelWake = () => clearTimeout(timer);
    }
  }
}
