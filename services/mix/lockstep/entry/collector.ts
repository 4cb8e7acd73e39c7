import { KickReason } from '#gen/mixcascade/entry/v1/entry';
import type { MemberMessage, Round } from '#gen/mixcascade/lockstep/v1/lockstep';
import { buildSetup, confirmationHash, HASH_BYTES, type History, isSigned, NOTHING } from '#libs/lockstep';
import { type Punctuality, Timetable } from './punctuality';

export interface Seat {
  readonly key: Buffer;
  readonly punctuality: Punctuality;
}

interface Sent {
  /** For each round that is not whole yet, oldest first: a cell for each generation. */
  readonly cells: Buffer[][];
  setup: Buffer;
  confirmation: Buffer;
}

/** Gathers one slice's requests from its members into whole rounds. It does no I/O. */
export class Collector<Member extends Seat> {
  private readonly sent: Map<Member, Sent>;
  private readonly timetable: Timetable;
  private commitments: Buffer | undefined;
  private round = 0;

  /** `roster` is in the order of the terms. */
  constructor(
    readonly history: History,
    roster: readonly Member[],
    { slackMs, rehearsalMs }: { slackMs: number; rehearsalMs: number },
    now: number,
  ) {
    this.sent = new Map(roster.map((each) => [each, { cells: [], setup: NOTHING, confirmation: NOTHING }]));
    this.timetable = new Timetable(history, slackMs, rehearsalMs);
    this.timetable.update(0, now);
  }

  /** Whether round 0 has gone on, and has not been answered. */
  get isSettingUp(): boolean {
    return this.round === 1 && this.history.steps === 0;
  }

  noteBroadcast(body: Buffer, now: number): void {
    this.commitments ??= body;
    this.timetable.update(body.length, now);
  }

  /** Gives the reason to send the member away, if there is one. */
  take(member: Member, { cell, confirmation }: MemberMessage, now: number): KickReason | undefined {
    const sent = this.sent.get(member);
    const expected = sent && this.timetable.of(this.round + sent.cells.length);
    if (sent === undefined || expected === undefined) return KickReason.PROTOCOL_ERROR;
    const { slot } = expected;
    const cells = this.history.cellsIn(cell, slot, 1, 1);
    const isConfirmed =
      slot.round !== 1 || isSigned(member.key, confirmationHash(slot.covered), confirmation);
    if (!cells || !isConfirmed || !member.punctuality.noteRequest(expected, now))
      return KickReason.PROTOCOL_ERROR;
    sent.cells.push(cells);
    if (slot.round === 0) sent.setup = cell;
    if (slot.round === 1) sent.confirmation = confirmation;
    return undefined;
  }

  /** The next round, if every member has sent its cell. */
  takeRound(): Round | undefined {
    const all = [...this.sent.values()];
    if (all.some(({ cells }) => cells.length === 0)) return undefined;
    const confirmations = this.round++ === 1 ? all.map(({ confirmation }) => confirmation) : [];
    const byMember = all.map(({ cells }) => cells.shift() as Buffer[]);
    const byGeneration = Array.from({ length: this.history.generations }, (_, generation) =>
      byMember.map((cells) => cells[generation] as Buffer),
    );
    return {
      cells: Buffer.concat(byGeneration.flat()),
      commitments: NOTHING,
      confirmations: Buffer.concat(confirmations),
    };
  }

  isHeldUpBy(member: Member, now: number): boolean {
    const expected = this.timetable.of(this.round);
    return (
      this.sent.get(member)?.cells.length === 0 && !!expected && member.punctuality.isLate(expected, now)
    );
  }

  /** With `isAlone`, nobody else has been waiting for them. */
  overdue(now: number): { members: Member[]; isAlone: boolean } {
    const expected = this.timetable.of(this.round);
    const members = [...this.sent]
      .filter(([{ punctuality }, { cells }]) => expected && !cells[0] && punctuality.isOverdue(expected, now))
      .map(([member]) => member);
    return { members, isAlone: expected?.firstCameAt === undefined };
  }

  /**
   * Whether a seed clears its member: its cell of round 0 was well made and, if that round has been
   * answered, a mix has left it out.
   */
  isClearedBy(member: Member, seed: Buffer): boolean {
    if (seed.length !== HASH_BYTES) return false;
    const { cell, lanes } = buildSetup(seed, member.key, this.history);
    const isListed = this.commitments !== undefined && this.history.lists(this.commitments, lanes);
    return this.sent.get(member)?.setup.equals(cell) === true && !isListed;
  }
}
