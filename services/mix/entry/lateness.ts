/** Long enough for a pause to have taken effect before the next is worked out. */
const WINDOW_MS = 1500;

/**
 * A user sends exactly as fast as the rounds take, so frames that a hiccup has piled up would wait for ever.
 * This finds the rounds that never drain, which the user is then asked to leave out.
 */
export class Lateness {
  private fewestWaiting = Infinity;
  private roundsSeen = 0;

  constructor(private readonly roundMs: number) {}

  /**
   * Takes the whole rounds that wait beyond the coming one, and gives the rounds to pause for, mostly none.
   */
  note(roundsWaiting: number): number {
    this.fewestWaiting = Math.min(this.fewestWaiting, roundsWaiting);
    if (++this.roundsSeen * this.roundMs < WINDOW_MS) return 0;
    const standing = this.fewestWaiting;
    this.fewestWaiting = Infinity;
    this.roundsSeen = 0;
    return standing;
  }
}
