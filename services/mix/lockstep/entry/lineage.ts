import type { Terms } from '#gen/mixcascade/lockstep/v1/lockstep';
import { generationsOf, type History, keptGenerations, MAX_GENERATIONS, NOTHING } from '#libs/lockstep';

/** What a cohort's next slice takes over from those before. */
export class Lineage {
  /** What members need before round 1, to rehearse the rest of the slices before. */
  rehearsalMs = 0;
  /** The last slice that has had a broadcast. */
  private last: History | undefined;
  private spent = 0;
  /** The terms of a slice after that one, which may yet have one, or be offered again. */
  private proposed: Terms | undefined;

  /** Whether a new member could be given a generation that is new to all. */
  get hasRoom(): boolean {
    const { proposed } = this;
    const kept = proposed ? generationsOf(proposed) : keptGenerations({ kept: this.kept }).length;
    return kept < MAX_GENERATIONS;
  }

  /** Whether members have had a broadcast, which the next slice has to continue. */
  get hasBegun(): boolean {
    return this.last !== undefined;
  }

  isNew(key: Buffer): boolean {
    return this.last?.terms.roster.some((each) => each.equals(key)) !== true;
  }

  propose(terms: Pick<Terms, 'roster' | 'rateClass' | 'draining'>): Terms {
    const newcomers = terms.roster.reduce((bits, key, place) => bits + (this.isNew(key) ? 2 ** place : 0), 0);
    const previous = this.last?.hash ?? NOTHING;
    this.proposed = { ...terms, previous, kept: this.kept, fresh: newcomers > 0, newcomers };
    return this.proposed;
  }

  noteBroadcast(history: History): void {
    if (history.steps === 2) this.rehearsalMs = 0;
    // A member may have been taken on because of it, so the last mix cannot take it back.
    this.spent = history.spent | (history === this.last ? this.spent : 0);
    this.last = history;
    this.proposed = undefined;
  }

  noteEnd(history: History | undefined, hasSuccessor: boolean): void {
    if (history?.steps) this.rehearsalMs += (history.slots.length + 2) * history.rateClass.minSpacingMs;
    if (!hasSuccessor) this.last = this.proposed = undefined;
  }

  /** The youngest always stays: members may have streams in it that the last mix has not heard of. */
  private get kept(): number {
    if (this.last === undefined) return 0;
    const youngest = 1 << (this.last.generations - 1);
    return ((youngest - 1) & ~this.spent) | youngest;
  }
}
