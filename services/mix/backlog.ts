/** Something for which the mix holds bytes that it cannot pass on yet. */
export interface Backlogged {
  readonly backlogBytes: number;
  /** When it last took any. */
  readonly progressAt: number;
}

/** How often the sum of all backlogs is checked. It can pass its bound by what arrives in this time. */
export const BACKLOG_SWEEP_MS = 250;

/** Picks whom to drop so that the sum stays within its bound: those who have been stuck the longest. */
export function overBound<Holder extends Backlogged>(holders: Iterable<Holder>, maxBytes: number): Holder[] {
  const backlogged: Holder[] = [];
  let excess = -maxBytes;
  for (const holder of holders) {
    const bytes = holder.backlogBytes;
    if (bytes > 0) backlogged.push(holder);
    excess += bytes;
  }
  if (excess <= 0) return [];
  return backlogged
    .sort((a, b) => a.progressAt - b.progressAt)
    .filter((holder) => {
      const needed = excess > 0;
      excess -= holder.backlogBytes;
      return needed;
    });
}
