import { Lane, TOKEN_BYTES } from '#libs/lockstep';
import { CascadeError } from '../errors';

const RESET = new CascadeError('channel-lost', new Error('the last mix ended it'));

/**
 * Decides whether a member's streams go on in a new slice. The last mix sees a token come back, and so knows
 * that its owner is in every roster that it was sent under.
 */
export class Continuity {
  lane = new Lane({ resetError: RESET });
  token: Buffer;
  /** The members' keys that those rosters have in common. */
  private common: readonly Buffer[] = [];

  constructor(
    private readonly minUsers: number,
    private readonly random: (bytes: number) => Buffer,
  ) {
    this.token = random(TOKEN_BYTES);
  }

  get commonMembers(): number {
    return this.common.length;
  }

  /** Gives the lane to use under this roster, or none if it is too small. */
  resume(roster: readonly Buffer[]): Lane | undefined {
    const common = this.lane.isKnown
      ? roster.filter((key) => this.common.some((k) => k.equals(key)))
      : roster;
    if (common.length < this.minUsers) this.abandon(new CascadeError('too-few-users'));
    this.common = common;
    if (!this.lane.isKnown) {
      this.common = roster;
      this.token = this.random(TOKEN_BYTES);
      this.lane.renumber();
    }
    return roster.length < this.minUsers ? undefined : this.lane;
  }

  abandon(cause: Error): void {
    const { lane } = this;
    this.lane = new Lane({ resetError: RESET });
    lane.loseAll(cause);
  }
}
