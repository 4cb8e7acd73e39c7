/** Something for which the mix holds bytes that it cannot pass on yet. */
export interface Backlogged {
  readonly backlogBytes: number;
}

/** How often the sum of all backlogs is checked. It can pass its bound by what arrives in this time. */
export const BACKLOG_SWEEP_MS = 250;

/** Picks whom to drop so that the sum stays within its bound: those most to blame, and then the largest. */
export function overBound<Holder extends Backlogged>(
  holders: Iterable<Holder>,
  maxBytes: number,
  blame: (holder: Holder) => number,
): Holder[] {
  const backlogged = [...holders].filter(({ backlogBytes }) => backlogBytes > 0);
  let excess = backlogged.reduce((sum, { backlogBytes }) => sum + backlogBytes, -maxBytes);
  if (excess <= 0) return [];
  return backlogged
    .sort((a, b) => blame(b) - blame(a) || b.backlogBytes - a.backlogBytes)
    .filter((holder) => {
      const needed = excess > 0;
      excess -= holder.backlogBytes;
      return needed;
    });
}
