/** 32 MiB. A mix that holds this many cells in one direction takes no more until some have left. */
export const MAX_HELD_CELLS = 16_384;

/**
 * Decides when cells leave. It has no timer and does no I/O: it is told the time, in milliseconds on a steady
 * clock. The cells of one channel must leave in the order in which they came.
 */
export interface Strategy<Cell> {
  readonly size: number;
  /** How many more cells the first or last mix may put in now. Other mixes cannot choose. */
  readonly room: number;
  add(cell: Cell, now: number): void;
  /** Part of a neighbour's batch has been added; `whole` says whether that was the last part. */
  neighbourBatch?(whole: boolean): void;
  /** When to call `take`. Infinity if there is no need. */
  dueAt(): number;
  take(now: number): Cell[];
  /** Gives up every cell, due or not. */
  clear(): Cell[];
}
