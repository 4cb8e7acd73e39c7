export interface CellSource {
  /** Hands on up to `maxCells` and says how many. Fewer means that it can give no more for now. */
  feed(maxCells: number): number;
  /** Whether it has cells that it may not give yet. */
  readonly isBlocked?: boolean;
}

/** A turn is as long as the source's burst so far, so that many sources that start together pass quickly. */
const TURN_CELLS = { least: 4, most: 32 };
/** What a source has handed on counts half after this long. */
const HALF_LIFE_MS = 500;
/** A source is light until it has handed on so many cells. Each rest of this length halves that count. */
const LIGHT = { cells: 16, restMs: 100 };

interface Use {
  /** Halved as time passes, in which `age` counts. */
  cells: number;
  age: number;
  /** Halved only while the source has nothing to give, so that waiting among many does not make it light. */
  burst: number;
  restingSince: number | undefined;
}

/**
 * Serves sources while there is room, and none with more than its share in one round. Light sources go first,
 * so one with little to say never waits for the busy ones, however many they are. Among those, whoever has
 * lately had least goes next.
 */
export class FairQueue {
  /** Light sources rank below zero. The others count from the clock's age, and so move up by waiting. */
  private readonly ranks = new Map<number, Set<CellSource>>();
  private readonly waiting = new Map<CellSource, number>();
  private readonly recent = new WeakMap<CellSource, Use>();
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
    const turn = Math.min(TURN_CELLS.most, Math.max(TURN_CELLS.least, Math.floor(use.burst)));
    const room = this.room(use.burst < LIGHT.cells);
    if (room <= 0) return false;
    const allowed = Math.min(turn, this.share - served, room);
    this.dequeue(source);
    const cells = source.feed(allowed);
    use.cells += cells;
    use.burst = Math.min(2 * LIGHT.cells, use.burst + cells);
    if (cells > 0 && this.share !== Infinity) this.served.set(source, served + cells);
    if (this.dequeue(source) || cells === allowed) this.enqueue(source);
    else if (source.isBlocked !== true) use.restingSince = this.now();
    return true;
  }

  private useOf(source: CellSource): Use {
    const age = Math.floor(this.now() / HALF_LIFE_MS);
    let use = this.recent.get(source);
    if (use === undefined)
      this.recent.set(source, (use = { cells: 0, age, burst: 0, restingSince: undefined }));
    if (use.age !== age) use.cells = Math.floor(use.cells / 2 ** (age - use.age));
    use.age = age;
    return use;
  }

  private enqueue(source: CellSource): void {
    if (this.waiting.has(source)) return;
    const use = this.useOf(source);
    if (use.restingSince !== undefined) use.burst /= 2 ** ((this.now() - use.restingSince) / LIGHT.restMs);
    use.restingSince = undefined;
    if ((this.served.get(source) ?? 0) >= this.share) return void this.servedShare.add(source);
    const doublings = (cells: number): number => Math.floor(Math.log2((1 + cells) / (1 + LIGHT.cells)));
    const rank = use.burst < LIGHT.cells ? doublings(use.burst) : use.age + Math.max(0, doublings(use.cells));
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
