// The rules that a client keeps to under lockstep. It does no I/O: its owner gives it the first mix's
// messages, and at `dueAt` calls `prepare`, writes what that gives, and calls `finish`.
import {
  EndCause,
  type MemberMessage,
  type Offer,
  type SliceMessage,
  type Terms,
} from '#gen/mixcascade/lockstep/v1/lockstep';
import {
  HASH_BYTES,
  type History,
  type SigningKey,
  type SliceCascade,
  type Slot,
  veteransOf,
} from '#libs/lockstep';
import { ProtocolError } from '#libs/onion';
import { Continuity } from './continuity';
import { Interference } from './interference';
import { OwnSlice } from './own-slice';

export interface MemberOptions {
  readonly cascade: SliceCascade;
  readonly memberKey: SigningKey;
  readonly rateClass: number;
  readonly minUsers: number;
  readonly random: (bytes: number) => Buffer;
}

export interface Step {
  /** None in a round that is only rehearsed. */
  readonly message: MemberMessage | undefined;
  /** To be called straight after writing. It is the only time at which programs hear anything. */
  finish(now: number): void;
}

export class Member {
  /** By terms that all have signed. A word to some members alone would leave the rest with a false crowd. */
  draining = false;
  readonly interference = new Interference();
  readonly continuity: Continuity;
  private current: OwnSlice | undefined;
  /** The last slice that has had a broadcast. */
  private last: History | undefined;
  /** Those slices whose scheduled rounds are still to be rehearsed, oldest first. */
  private readonly ended: OwnSlice[] = [];
  private steppedAt = -Infinity;

  constructor(private readonly options: MemberOptions) {
    this.continuity = new Continuity(options.minUsers, options.random);
  }

  /**
   * The crowd for new streams. Programs wait on it, so it changes only with a step. The honest mix passes
   * nothing on until all of that crowd have confirmed.
   */
  get users(): number {
    return this.continuity.youngest?.crowd.length ?? 0;
  }

  /** The earliest time of the next step. Undefined while it waits for the first mix. */
  get dueAt(): number | undefined {
    const [due, [ended]] = [this.current?.due, this.ended];
    if (this.current?.mustReveal === true || due?.slot.round === 0) return due?.since ?? 0;
    if (ended !== undefined) return this.steppedAt + ended.history.rateClass.minSpacingMs;
    return due && Math.max(due.since, this.steppedAt + due.slot.spacingMs);
  }

  /** Throws `ProtocolError` at what no honest first mix would pass on. */
  receive({ slice, offer, broadcast, end }: SliceMessage, now: number): void {
    const { current } = this;
    if (offer !== undefined) return this.join(slice, offer, now);
    if (current?.slice !== slice) throw new ProtocolError('a message is for no slice');
    if (end?.cause === EndCause.BAD_SETUP) return current.offerSeed();
    if (broadcast === undefined) throw new ProtocolError('a message is out of place');
    this.interference.noteBroadcast(current.history.slots[0]?.spacingMs ?? 0, now);
    current.follow(broadcast, now);
    this.last = current.history;
  }

  prepare(): Step {
    const [{ current }, [ended]] = [this, this.ended];
    const slot = current?.due?.slot;
    if (current?.mustReveal === true) return { message: current.reveal(), finish: () => undefined };
    if (ended !== undefined && slot?.round !== 0) return this.rehearse(ended);
    if (current === undefined || slot === undefined) throw new Error('no step is due');
    return {
      message: current.seal(slot, this.pack(current, slot)),
      finish: (now) => {
        this.steppedAt = now;
        this.interference.noteRequest(now);
        this.continuity.resetDropped();
        current.handOver(slot.coveredSteps);
      },
    };
  }

  /** Whatever every mix has signed still reaches the programs, so that a stream which is whole ends well. */
  close(cause: Error): void {
    const slices = [...this.ended.splice(0), this.current];
    this.current = undefined;
    for (const slice of slices) slice?.end();
    this.continuity.end(cause);
  }

  private join(slice: number, offer: Offer, now: number): void {
    const { current: before, options } = this;
    const next = new OwnSlice(slice, offer, { ...options, seed: options.random(HASH_BYTES) }, now);
    this.checkLineage(next.history.terms);
    this.current = next;
    this.interference.noteSlice(next.history.terms.roster, now);
    if (before !== undefined && before.history.steps > 0) this.ended.push(before);
    else before?.end();
  }

  /** A member whose lanes could not be like the others' leaves, or it would make their crowd a false one. */
  private checkLineage(terms: Terms): void {
    const { last, options } = this;
    if (last?.hash.equals(terms.previous) === false) {
      throw new ProtocolError('the cohort has gone on from a history that this client was not shown');
    }
    if (veteransOf(terms).some((key) => key.equals(options.memberKey.publicKey)) !== (last !== undefined)) {
      throw new ProtocolError('an offer is wrong about whether this client is new');
    }
    if (last?.terms.draining === true && !terms.draining) {
      throw new ProtocolError('an offer takes back that the cascade is draining');
    }
  }

  /**
   * Members may have got differently far when a slice ended. Each goes through its remaining rounds without
   * sending them, so that all lanes and programs have passed through the same states when the next begins.
   */
  private rehearse(ended: OwnSlice): Step {
    const slot = ended.history.due;
    if (slot !== undefined) this.pack(ended, slot);
    const finish = (now: number): void => {
      this.steppedAt = now;
      this.continuity.resetDropped();
      if (slot !== undefined) ended.handOver(slot.coveredSteps);
      else this.ended.shift()?.end();
    };
    return { message: undefined, finish };
  }

  private pack(slice: OwnSlice, slot: Slot): Buffer[] {
    if (slot.round === 1) {
      const { terms } = slice.history;
      slice.generations = this.continuity.resume(terms);
      this.draining = terms.draining;
    }
    return slice.pack(slot);
  }
}
