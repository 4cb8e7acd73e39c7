export interface CellSource {
  /** Hands on up to `maxCells` and says how many. Fewer means that it has no more for now. */
  feed(maxCells: number): number;
}

/** Cells that a source hands on before the next has its turn. */
const TURN_CELLS = 32;

/** Serves sources in turn while there is room, and none with more than its share in one round. */
export class FairQueue {
  private readonly waiting = new Set<CellSource>();
  private readonly servedShare = new Set<CellSource>();
  private readonly served = new Map<CellSource, number>();
  private serving = false;

  constructor(
    private readonly room: () => number,
    private readonly share: number,
  ) {}

  /** To be called when `source` may have cells. */
  wake(source: CellSource): void {
    this.enqueue(source);
    this.serve();
  }

  remove(source: CellSource): void {
    this.waiting.delete(source);
    this.servedShare.delete(source);
    this.served.delete(source);
  }

  nextRound(): void {
    this.served.clear();
    for (const source of this.servedShare) this.waiting.add(source);
    this.servedShare.clear();
    this.serve();
  }

  /** To be called when there may be room again. */
  serve(): void {
    if (this.serving) return;
    this.serving = true;
    try {
      // A source that is put back goes to the end of the set, and this loop comes to it again.
      for (const source of this.waiting) {
        const served = this.served.get(source) ?? 0;
        const allowed = Math.min(TURN_CELLS, this.share - served, this.room());
        if (allowed <= 0) return;
        this.waiting.delete(source);
        const cells = source.feed(allowed);
        if (cells > 0 && this.share !== Infinity) this.served.set(source, served + cells);
        if (this.waiting.delete(source) || cells === allowed) this.enqueue(source);
      }
    } finally {
      this.serving = false;
    }
  }

  private enqueue(source: CellSource): void {
    const hasShareLeft = (this.served.get(source) ?? 0) < this.share;
    (hasShareLeft ? this.waiting : this.servedShare).add(source);
  }
}
