// What stands before the first mix's slices, where another mix would: one cohort, through slice after slice.
// It does no I/O.
import { KickReason } from '#gen/mixcascade/entry/v1/entry';
import { type End, EndCause, type MemberMessage, SliceMessage } from '#gen/mixcascade/lockstep/v1/lockstep';
import { buildSetup, byBytes, HASH_BYTES, type History, MAX_IN_FLIGHT, NOTHING } from '#libs/lockstep';
import { ProtocolError } from '#libs/onion';
import { TokenBucket } from '#libs/timing';
import { isFinal } from '../slice-table';
import { Collector, type Seat } from './collector';
import { Lineage } from './lineage';
import { MAX_WAIT_MS } from './punctuality';

/** New members wait until the last change of slice is this many times its length ago, within bounds. */
const JOIN_WAIT = { factor: 20, maxMs: 5000 };
/** Well within what clients take from a cascade before they avoid it. */
const OFFERS = { capacity: 60, growth: 1, intervalMs: 1000 };
/** After a slice that failed with nobody to blame. */
const RETRY_MS = 1000;
/** A member's requests that may cross a slice's end, or two. */
const CROSSING_REQUESTS = 2 * (MAX_IN_FLIGHT + 2);
const ORDINARY_ENDS = [EndCause.PLANNED, EndCause.MEMBER_LEFT, EndCause.MEMBER_AT_FAULT];

export interface CohortOptions<Member> {
  readonly rateClass: number;
  readonly slackMs: number;
  readonly sliceLifeMs: number;
  /** An id that no slice has. From then on, the messages with it are for this cohort. */
  readonly newSliceId: () => number;
  readonly toMix: (message: SliceMessage) => void;
  readonly toMembers: (members: readonly Member[], message: SliceMessage) => void;
  /** The member is out of the cohort already. With `isOffence`, it has cost the others time. */
  readonly sendAway: (member: Member, reason: KickReason, isOffence: boolean) => void;
}

interface Running<Member extends Seat> {
  readonly id: number;
  readonly roster: readonly Member[];
  readonly beganAt: number;
  readonly draining: boolean;
  /** Set once the offer has come back. */
  collector?: Collector<Member>;
  isEnding: boolean;
  /** Those who still owe their seeds, once the slice has ended at a bad round 0. */
  audit?: { readonly owing: Set<Member>; readonly until: number };
}

export class Cohort<Member extends Seat> {
  /** Each with how many more of its messages may be for a slice that has ended. */
  readonly members = new Map<Member, number>();
  draining = false;
  private slice: Running<Member> | undefined;
  private readonly lineage = new Lineage();
  /** The members who have not been in a roster yet. */
  private readonly joiners = new Set<Member>();
  private readonly offers = new TokenBucket(OFFERS, 0);
  private retryAt = -Infinity;
  private joinsAt = -Infinity;
  /** When rounds stopped, while they stand still for a change of slice. */
  private pausedAt: number | undefined;

  constructor(readonly options: CohortOptions<Member>) {}

  get sliceId(): number | undefined {
    return this.slice?.id;
  }

  /** Whether it has no member, and the mixes have forgotten it. */
  get isOver(): boolean {
    return this.members.size === 0 && this.slice === undefined;
  }

  get takesMembers(): boolean {
    return this.members.size > 0 && !this.draining && this.lineage.hasRoom;
  }

  /** Its spacing in milliseconds, while it has one. */
  get spacingMs(): number | undefined {
    return this.slice?.collector?.history.slots[0]?.spacingMs;
  }

  join(member: Member, now: number): void {
    this.members.set(member, 0);
    this.joiners.add(member);
    this.advance(now);
  }

  /** Whether the others are waiting for it, so that hanging up now is no better than being thrown out. */
  isHeldUpBy(member: Member, now: number): boolean {
    const { audit, collector, isEnding } = this.slice ?? {};
    return audit?.owing.has(member) ?? (isEnding === false && collector?.isHeldUpBy(member, now) === true);
  }

  leave(member: Member, now: number, cause = EndCause.MEMBER_LEFT): void {
    if (!this.members.delete(member)) return;
    this.joiners.delete(member);
    this.slice?.audit?.owing.delete(member);
    if (this.slice?.roster.includes(member) === true) this.endSlice(cause, now);
  }

  fromMember(member: Member, message: MemberMessage, now: number): void {
    const [{ slice }, crossing] = [this, this.members.get(member)];
    if (crossing === undefined) return;
    const collector = slice?.id === message.slice ? slice.collector : undefined;
    if (collector && slice?.audit?.owing.delete(member) === true) {
      if (!collector.isClearedBy(member, message.seed)) this.expel(member, KickReason.PROTOCOL_ERROR, now);
      return this.advance(now);
    }
    if (collector === undefined || slice?.isEnding !== false) {
      if (crossing > 0) this.members.set(member, crossing - 1);
      else this.expel(member, KickReason.PROTOCOL_ERROR, now);
    } else if (message.seed.length > 0) {
      const isCleared = collector.history.steps === 1 && collector.isClearedBy(member, message.seed);
      if (isCleared) this.endSlice(EndCause.MIX_AT_FAULT, now);
      else this.expel(member, KickReason.PROTOCOL_ERROR, now);
    } else {
      const refusal = collector.take(member, message, now);
      if (refusal !== undefined) return this.expel(member, refusal, now);
      const round = collector.takeRound();
      if (round !== undefined) this.options.toMix(SliceMessage.create({ slice: slice.id, round }));
    }
  }

  /** What the first mix's own slice has checked and passes on. */
  fromMix(message: SliceMessage, history: History | undefined, now: number): void {
    const { slice } = this;
    if (slice === undefined) return;
    if (message.end !== undefined) return this.onEnd(slice, message.end, history, now);
    if (message.offer !== undefined) {
      if (slice.isEnding || history === undefined) return;
      if (!isUsable(history)) return this.endSlice(EndCause.MIX_AT_FAULT, now);
      const timing = { slackMs: this.options.slackMs, rehearsalMs: this.lineage.rehearsalMs };
      slice.collector = new Collector(history, slice.roster, timing, now);
    }
    this.tell(slice, message);
    if (message.broadcast === undefined || history === undefined) return;
    this.lineage.noteBroadcast(history);
    slice.collector?.noteBroadcast(message.broadcast.body, now);
    if (history.steps !== 2 || slice.isEnding) return;
    const waitMs = Math.min(JOIN_WAIT.maxMs, JOIN_WAIT.factor * (now - (this.pausedAt ?? now)));
    this.joinsAt = Math.min(this.joinsAt, now + waitMs);
    this.pausedAt = undefined;
  }

  /** To be called often. It judges lateness, so not straight after the mix itself has stood still. */
  check(now: number): void {
    const { slice } = this;
    if (slice?.audit !== undefined && now > slice.audit.until) {
      for (const member of slice.audit.owing) this.expel(member, KickReason.LATE, now);
    } else if (slice?.isEnding === false && slice.collector !== undefined) {
      const { members, isAlone } = slice.collector.overdue(now);
      for (const member of members) this.expel(member, KickReason.LATE, now, !isAlone);
    }
    this.advance(now);
  }

  /** Begins a slice if there is none, or ends one that should make way. */
  private advance(now: number): void {
    if (this.slice?.audit?.owing.size === 0) this.slice = undefined;
    const { slice } = this;
    const isEmpty = this.members.size === this.joiners.size;
    if (isEmpty && slice === undefined) this.lineage.noteEnd(undefined, false);
    const hasJoiners = this.joiners.size > 0 && (isEmpty || now >= this.joinsAt) && this.lineage.hasRoom;
    if (slice === undefined) {
      const mayBegin = (hasJoiners || !isEmpty) && now >= this.retryAt && this.offers.take(1, now);
      return mayBegin ? this.begin(hasJoiners, now) : undefined;
    }
    const isOld = now - slice.beganAt > this.options.sliceLifeMs;
    const isDue = hasJoiners || isOld || this.draining !== slice.draining;
    if (isDue && this.pausedAt === undefined) this.endSlice(EndCause.PLANNED, now);
  }

  private begin(withJoiners: boolean, now: number): void {
    if (withJoiners) {
      this.joiners.clear();
      // If they spoil this slice, the next has no new ones to spoil it.
      this.joinsAt = now + JOIN_WAIT.maxMs;
    }
    const [{ draining }, { rateClass, newSliceId, toMix }] = [this, this.options];
    const roster = [...this.members.keys()]
      .filter((member) => !this.joiners.has(member))
      .sort((a, b) => byBytes(a.key, b.key));
    this.slice = { id: newSliceId(), roster, beganAt: now, draining, isEnding: false };
    this.pausedAt ??= now;
    const terms = this.lineage.propose({ roster: roster.map(({ key }) => key), rateClass, draining });
    toMix(SliceMessage.create({ slice: this.slice.id, offer: { terms, keys: [] } }));
  }

  private endSlice(cause: EndCause, now: number): void {
    const { slice } = this;
    if (slice === undefined || slice.isEnding) return;
    this.stopRounds(slice, now);
    const end = { cause: this.members.size === this.joiners.size ? EndCause.DISBANDED : cause };
    this.options.toMix(SliceMessage.create({ slice: slice.id, end }));
  }

  private stopRounds(slice: Running<Member>, now: number): void {
    slice.isEnding = true;
    this.pausedAt ??= now;
    for (const member of this.present(slice)) this.members.set(member, CROSSING_REQUESTS);
  }

  private onEnd(
    slice: Running<Member>,
    { cause, accusation }: End,
    history: History | undefined,
    now: number,
  ): void {
    const wasAskedFor = slice.isEnding && (ORDINARY_ENDS.includes(cause) || isFinal(cause));
    this.stopRounds(slice, now);
    // A mix may have had no room for the newcomers' lanes, and still has for the others'.
    const isTooLarge = cause === EndCause.REFUSED && this.lineage.hasBegun;
    const surplus = isTooLarge ? slice.roster.filter(({ key }) => this.lineage.isNew(key)) : [];
    const hasSuccessor = surplus.length > 0 || (cause !== EndCause.REFUSED && !isFinal(cause));
    const isBrokenOff = this.lineage.hasBegun && !hasSuccessor;
    this.lineage.noteEnd(history, hasSuccessor);
    const guilty = accusation && slice.roster[accusation.lane % slice.roster.length];
    if (!wasAskedFor && guilty === undefined && surplus.length === 0) this.retryAt = now + RETRY_MS;
    for (const member of surplus) this.expel(member, KickReason.FULL, now, false);
    if (guilty !== undefined) this.expel(guilty, KickReason.PROTOCOL_ERROR, now);
    if (cause === EndCause.DRAINED && slice.draining) {
      for (const member of this.members.keys()) this.expel(member, KickReason.DRAINING, now, false);
    } else if (isBrokenOff) {
      // They would hang up at an offer that continues nothing, and should not be blamed for that.
      for (const member of this.present(slice)) this.expel(member, KickReason.CASCADE_DOWN, now, false);
    }
    if (cause === EndCause.BAD_SETUP && slice.collector?.isSettingUp === true) {
      slice.audit = { owing: new Set(this.present(slice)), until: now + MAX_WAIT_MS };
      this.tell(slice, SliceMessage.create({ slice: slice.id, end: { cause } }));
    } else {
      this.slice = undefined;
    }
    this.advance(now);
  }

  private expel(member: Member, reason: KickReason, now: number, isOffence = true): void {
    if (!this.members.has(member)) return;
    this.leave(member, now, EndCause.MEMBER_AT_FAULT);
    this.options.sendAway(member, reason, isOffence);
  }

  private tell(slice: Running<Member>, message: SliceMessage): void {
    this.options.toMembers(this.present(slice), message);
  }

  private present({ roster }: Running<Member>): Member[] {
    return roster.filter((member) => this.members.has(member));
  }
}

/** A later mix's keys that no client can use would have every member blamed. */
function isUsable({ keys, offered }: History): boolean {
  try {
    buildSetup(Buffer.alloc(HASH_BYTES), NOTHING, { keys, offered, generations: 1 });
    return true;
  } catch (error) {
    if (error instanceof ProtocolError) return false;
    throw error;
  }
}
