export interface CellSource {
  /** Hands on up to `maxCells` and says how many. Fewer means that it has no more for now. */
  feed(maxCells: number): number;
}

/** A turn is as long as the source's recent use, so that many sources that start together pass quickly. */
const TURN_CELLS = { least: 4, most: 32 };
/** What a source has handed on counts half after this long. */
const HALF_LIFE_MS = 500;
/** A source that has lately handed on fewer cells is light. Each doubling puts it one rank further back. */
const LIGHT_CELLS = 16;

/**
 * Serves sources while there is room, and none with more than its share in one round. Whoever has lately had
 * least goes first, so a source with little to say never waits for the busy ones, however many they are.
 */
export class FairQueue {
  /** Ranks count from the clock's half-lives, so that a source moves up by waiting, with no sorting. */
  private readonly ranks = new Map<number, Set<CellSource>>();
  private readonly waiting = new Map<CellSource, number>();
  private readonly recent = new WeakMap<CellSource, { cells: number; age: number }>();
  private readonly servedShare = new Set<CellSource>();
  private readonly served = new Map<CellSource, number>();
  private serving = false;

  constructor(
    private readonly room: (isLight: boolean) => number,
    public share: number,
    private readonly now: () => number = () => performance.now(),
  ) {}

  /** To be called when `source` may have cells. */
  wake(source: CellSource): void {
    this.enqueue(source);
    this.serve();
  }

  remove(source: CellSource): void {
    this.dequeue(source);
    this.servedShare.delete(source);
    this.served.delete(source);
  }

  nextRound(): void {
    this.served.clear();
    const rested = [...this.servedShare];
    this.servedShare.clear();
    for (const source of rested) this.enqueue(source);
    this.serve();
  }

  /** To be called when there may be room again. */
  serve(): void {
    if (this.serving) return;
    this.serving = true;
    try {
      while (this.waiting.size > 0) {
        const [source] = this.ranks.get(Math.min(...this.ranks.keys())) ?? [];
        if (source === undefined || !this.giveTurn(source)) return;
      }
    } finally {
      this.serving = false;
    }
  }

  /** False if there is no room. */
  private giveTurn(source: CellSource): boolean {
    const use = this.useOf(source);
    const served = this.served.get(source) ?? 0;
    const turn = Math.min(TURN_CELLS.most, Math.max(TURN_CELLS.least, use.cells));
    const room = this.room(use.cells < LIGHT_CELLS);
    if (room <= 0) return false;
    const allowed = Math.min(turn, this.share - served, room);
    this.dequeue(source);
    const cells = source.feed(allowed);
    use.cells += cells;
    if (cells > 0 && this.share !== Infinity) this.served.set(source, served + cells);
    if (this.dequeue(source) || cells === allowed) this.enqueue(source);
    return true;
  }

  private useOf(source: CellSource): { cells: number; age: number } {
    const age = Math.floor(this.now() / HALF_LIFE_MS);
    let use = this.recent.get(source);
    if (use === undefined) this.recent.set(source, (use = { cells: 0, age }));
    if (use.age !== age) use.cells = Math.floor(use.cells / 2 ** (age - use.age));
    use.age = age;
    return use;
  }

  private enqueue(source: CellSource): void {
    if (this.waiting.has(source)) return;
    if ((this.served.get(source) ?? 0) >= this.share) return void this.servedShare.add(source);
    const { cells, age } = this.useOf(source);
    const rank = age + Math.floor(Math.log2(1 + cells / LIGHT_CELLS));
    this.waiting.set(source, rank);
    this.ranks.set(rank, (this.ranks.get(rank) ?? new Set<CellSource>()).add(source));
  }

  private dequeue(source: CellSource): boolean {
    const rank = this.waiting.get(source);
    if (rank === undefined) return false;
    const peers = this.ranks.get(rank);
    peers?.delete(source);
    if (peers?.size === 0) this.ranks.delete(rank);
    return this.waiting.delete(source);
  }
}
