import type { Terms } from '#gen/mixcascade/lockstep/v1/lockstep';
import { keptGenerations, Lane, TOKEN_BYTES, veteransOf } from '#libs/lockstep';
import { CascadeError } from '../errors';

const RESET = new CascadeError('channel-lost', new Error('the last mix ended it'));
const NOT_CONTINUED = new CascadeError('channel-lost', new Error('the cohort was not continued'));
const TOO_FEW_USERS = new CascadeError('too-few-users');

/** A member's streams of one generation. */
export interface Generation {
  readonly lane: Lane;
  readonly token: Buffer;
  /** The members who have been there since it began. The last mix knows that the lane is one of theirs. */
  readonly crowd: readonly Buffer[];
}

/**
 * Decides which of a member's streams go on in a new slice. A lane that began when nobody else's did would
 * name its owner, so whenever someone joins, all members begin one, and their new streams take that.
 */
export class Continuity {
  /** Oldest first. */
  generations: readonly Generation[] = [];
  private readonly dropped: { lane: Lane; cause: Error }[] = [];

  constructor(
    private readonly minUsers: number,
    private readonly random: (bytes: number) => Buffer,
  ) {}

  /** The one for new streams. */
  get youngest(): Generation | undefined {
    return this.generations.at(-1);
  }

  get streamCount(): number {
    return this.generations.reduce((sum, { lane }) => sum + lane.size, 0);
  }

  /** The smallest crowd that a stream of this member's has, or would have if it were opened now. */
  get leastCrowd(): number {
    const inUse = this.generations.filter((each) => each.lane.size > 0 || each === this.youngest);
    return Math.min(...inUse.map(({ crowd }) => crowd.length));
  }

  resume(terms: Terms): readonly Generation[] {
    const kept = keptGenerations(terms).map((place) => this.generations[place]);
    for (const { lane } of this.generations.filter((each) => !kept.includes(each))) {
      this.dropped.push({ lane, cause: NOT_CONTINUED });
    }
    // In those from before this member's time it sends only cover.
    const continued = kept.map((each) => (each ? this.carryOn(each, veteransOf(terms)) : this.begin([])));
    return (this.generations = [...continued, ...(terms.fresh ? [this.begin(terms.roster)] : [])]);
  }

  /** Apart from `resume`, which comes just before a write: the time that this takes shows who had streams. */
  resetDropped(): void {
    for (const { lane, cause } of this.dropped.splice(0)) lane.loseAll(cause);
  }

  end(cause: Error): void {
    this.resetDropped();
    for (const { lane } of this.generations) lane.loseAll(cause);
  }

  private carryOn({ lane, token, crowd: before }: Generation, veterans: readonly Buffer[]): Generation {
    const crowd = veterans.filter((key) => before.some((each) => each.equals(key)));
    if (crowd.length < this.minUsers) {
      this.dropped.push({ lane, cause: TOO_FEW_USERS });
      return this.begin(crowd);
    }
    if (lane.isKnown) return { lane, token, crowd };
    lane.renumber();
    return { lane, crowd, token: this.random(TOKEN_BYTES) };
  }

  private begin(crowd: readonly Buffer[]): Generation {
    return { lane: new Lane({ resetError: RESET }), crowd, token: this.random(TOKEN_BYTES) };
  }
}
