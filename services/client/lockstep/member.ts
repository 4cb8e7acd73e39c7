// The rules that a client keeps to under lockstep. It does no I/O: its owner gives it the first mix's
// messages, and at `dueAt` calls `prepare`, writes what that gives, and calls `finish`.
import {
  EndCause,
  type MemberMessage,
  type Offer,
  type SliceMessage,
} from '#gen/mixcascade/lockstep/v1/lockstep';
import type { Lane, SigningKey, SliceCascade, Slot } from '#libs/lockstep';
import { HASH_BYTES, MAX_STATED_BACKLOG, NOTHING, requestFields } from '#libs/lockstep';
import { ProtocolError } from '#libs/onion';
import { CascadeError } from '../errors';
import { Continuity } from './continuity';
import { Interference } from './interference';
import { OwnSlice } from './own-slice';

const NOT_CONTINUED = new CascadeError('channel-lost', new Error('the cohort was not continued'));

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
  /** The size of the last roster that every mix has found confirmed, or of a smaller one that is in use. */
  users = 0;
  readonly interference = new Interference();
  readonly continuity: Continuity;
  private current: OwnSlice | undefined;
  /** An ended slice whose scheduled rounds are still to be rehearsed. */
  private ended: OwnSlice | undefined;
  private steppedAt = -Infinity;

  constructor(private readonly options: MemberOptions) {
    this.continuity = new Continuity(options.minUsers, options.random);
  }

  /** The earliest time of the next step. Undefined while it waits for the first mix. */
  get dueAt(): number | undefined {
    const due = this.current?.due;
    if (this.current?.mustReveal === true || due?.slot.round === 0) return due?.since ?? 0;
    if (this.ended !== undefined) return this.steppedAt + this.ended.history.rateClass.minSpacingMs;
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
    if (current.history.steps === 2) this.users = current.history.terms.roster.length;
  }

  prepare(): Step {
    const { current, ended } = this;
    const slot = current?.due?.slot;
    if (current?.mustReveal === true) return { message: current.reveal(), finish: () => undefined };
    if (ended !== undefined && slot?.round !== 0) return this.rehearse(ended);
    if (current === undefined || slot === undefined) throw new Error('no step is due');
    if (slot.round === 1) {
      current.lane = this.continuity.resume(current.history.terms.roster);
      this.users = Math.min(this.users, current.history.terms.roster.length);
    }
    const { text, finish } =
      slot.round === 0 ? { text: NOTHING, finish: undefined } : this.pack(current, slot);
    return {
      message: current.request(slot, text),
      finish: (now) => {
        this.steppedAt = now;
        this.interference.noteRequest(now);
        finish?.(now);
      },
    };
  }

  /** Whatever every mix has signed still reaches the programs, so that a stream which is whole ends well. */
  close(cause: Error): void {
    for (const slice of [this.ended, this.current]) {
      slice?.handOver(slice.history.steps, resetStreams);
      slice?.end();
    }
    this.ended = this.current = undefined;
    this.continuity.abandon(cause);
  }

  private join(slice: number, offer: Offer, now: number): void {
    const { current: before, options } = this;
    const next = new OwnSlice(slice, offer, { ...options, seed: options.random(HASH_BYTES) }, now);
    this.current = next;
    this.interference.noteSlice(next.history.terms.roster, now);
    if (before?.lane === undefined) before?.end();
    else this.ended = before;
    if (this.continues(before, next)) return;
    this.ended?.end();
    this.ended = undefined;
    this.continuity.abandon(NOT_CONTINUED);
  }

  /** Otherwise this member has missed broadcasts that others have had, and its streams would show which. */
  private continues(before: OwnSlice | undefined, next: OwnSlice): boolean {
    const { previous } = next.history.terms;
    return previous.length > 0
      ? before?.history.head.equals(previous) === true
      : !this.continuity.lane.isKnown;
  }

  /**
   * Members may have got differently far when a slice ended. Each goes through its remaining rounds without
   * sending them, so that all lanes and programs have passed through the same states when the next begins.
   */
  private rehearse(ended: OwnSlice): Step {
    const slot = ended.history.due;
    if (slot !== undefined) {
      const { finish } = this.pack(ended, slot);
      ended.history.noteRequest();
      return { message: undefined, finish };
    }
    const finish = (now: number): void => {
      this.steppedAt = now;
      this.ended = undefined;
      ended.handOver(ended.history.steps, resetStreams);
      ended.end();
    };
    return { message: undefined, finish };
  }

  private pack(slice: OwnSlice, slot: Slot): { text: Buffer; finish: Step['finish'] } {
    const text = Buffer.alloc(slot.bytes);
    const { backlog, token, messages } = requestFields(text, slot);
    const sent = slice.pack(messages);
    this.continuity.token.copy(token);
    backlog.writeUInt16BE(Math.min(MAX_STATED_BACKLOG, slice.lane?.backlogBytes ?? 0));
    const finish = (now: number): void => {
      this.steppedAt = now;
      slice.handOver(slot.coveredSteps, resetStreams);
      slice.lane?.refill(sent);
    };
    return { text, finish };
  }
}

/** The last mix can spoil one lane's parts, so nothing may come of that which the first mix could see. */
function resetStreams(lane: Lane, error: ProtocolError): void {
  lane.resetAll(new CascadeError('channel-lost', error));
}
