// What stands behind the last mix's slices, where another mix would: it answers each round with a broadcast.
import { EndCause, type Round, SliceMessage } from '#gen/mixcascade/lockstep/v1/lockstep';
import type { Slot } from '#libs/lockstep';
import {
  byBytes,
  classNumbered,
  MESSAGES_PER_PART,
  NOTHING,
  PART_TEXT_BYTES,
  Parts,
  requestFields,
} from '#libs/lockstep';
import type { Random } from '#libs/onion';
import type { Slice } from '../slice';
import { isFinal, SLICE_WAIT_MS } from '../slice-table';
import { type Connect, ExitLane } from './exit-lane';
import { type Demand, Pacer } from './pacer';

const GONE = new Error('the user has gone');

export interface BroadcasterOptions {
  readonly connect: Connect;
  readonly random: Random;
  readonly reply: (message: SliceMessage) => void;
}

/** What goes on from one slice to the next. */
interface Carried {
  readonly pacer: Pacer;
  /** By token, in hex. */
  lanes: Map<string, ExitLane>;
}

interface Running extends Carried {
  readonly previous: Buffer;
  /** From round 1 on, in the order of a round's cells. */
  seats: readonly { readonly exit: ExitLane; readonly parts: Parts; readonly generation: number }[];
}

export class Broadcaster {
  private readonly running = new Map<number, Running>();
  /** By the last hash, in hex. The slice table has the say on which of them may go on. */
  private readonly waiting = new Map<string, Carried & { readonly since: number }>();

  constructor(private readonly options: BroadcasterOptions) {}

  receive(message: SliceMessage, slice: Slice | undefined, now: number): void {
    const { slice: id, offer, round, end } = message;
    const running = this.running.get(id);
    if (offer?.terms !== undefined) {
      const { previous, rateClass } = offer.terms;
      const before = this.waiting.get(previous.toString('hex'));
      this.waiting.delete(previous.toString('hex'));
      const pacer = new Pacer(classNumbered(rateClass), now, before?.pacer);
      this.running.set(id, {
        previous,
        pacer,
        lanes: before?.lanes ?? new Map<string, ExitLane>(),
        seats: [],
      });
      this.options.reply(message);
    } else if (running !== undefined && end !== undefined) {
      this.end(id, running, slice, end.cause, now);
    } else if (running !== undefined && round !== undefined && slice !== undefined) {
      this.answer(id, running, slice, round, now);
    }
  }

  /** Ends the streams of slices that have had no successor by `now`. */
  check(now: number): void {
    for (const [head, { lanes, since }] of this.waiting) {
      if (now - since <= SLICE_WAIT_MS) continue;
      this.waiting.delete(head);
      drop(lanes.values());
    }
  }

  private answer(id: number, running: Running, slice: Slice, round: Round, now: number): void {
    const { history } = slice;
    const { slots, terms, rateClass, generations } = history;
    const slot = slots[0] as Slot;
    const texts = history.cellsIn(round.cells, slot, history.keys.length + 1, terms.roster.length) ?? [];
    const requests = slot.round === 0 ? [] : texts.map((text) => requestFields(text, slot));
    if (slot.round === 1) this.seat(running, slice, requests, now);
    // Destinations, and whoever watches them, must not see the same order in every round.
    const turns = running.seats
      .map((seat, place) => ({ ...seat, request: requests[place], rank: this.options.random() }))
      .sort((a, b) => a.rank - b.rank);
    for (const { exit, request } of turns) exit.take(request?.messages ?? NOTHING, now);

    const demands = Array.from({ length: generations }, (_, generation) =>
      demandOf(turns.filter((turn) => turn.generation === generation)),
    );
    const isSpent = demands.map(
      ({ isEmpty }, generation) =>
        slot.round > 0 && isEmpty && (terms.draining || generation < generations - 1),
    );
    const spent = isSpent.reduce((bits, is, generation) => bits | (Number(is) << generation), 0);
    const pace = running.pacer.plan(slots, demands, now);
    const body =
      slot.round === 0 ? round.commitments : packReplies(turns, pace.requests > 0 ? rateClass.maxParts : 0);
    this.options.reply(SliceMessage.create({ slice: id, broadcast: { ...pace, spent, body } }));
    if (isSpent.every(Boolean)) this.end(id, running, slice, EndCause.DRAINED, now);
  }

  /** A token that comes twice finds its lane once. */
  private seat(running: Running, slice: Slice, requests: readonly { token: Buffer }[], now: number): void {
    const unclaimed = running.lanes;
    running.lanes = new Map();
    running.seats = slice.lanes.map(({ keys, generation }, place) => {
      const token = requests[place]?.token.toString('hex') ?? '';
      const exit = unclaimed.get(token) ?? new ExitLane(this.options.connect, now);
      unclaimed.delete(token);
      running.lanes.set(running.lanes.has(token) ? `again at ${place}` : token, exit);
      return { exit, generation, parts: new Parts(keys) };
    });
    drop(unclaimed.values());
  }

  private end(id: number, running: Running, slice: Slice | undefined, cause: EndCause, now: number): void {
    const { pacer, lanes, previous } = running;
    const head = slice?.history.head ?? previous;
    this.running.delete(id);
    if (head.length === 0 || isFinal(cause)) drop(lanes.values());
    else this.waiting.set(head.toString('hex'), { pacer, lanes, since: now });
    this.options.reply(SliceMessage.create({ slice: id, end: { cause } }));
  }
}

function demandOf(
  turns: readonly { exit: ExitLane; request: ReturnType<typeof requestFields> | undefined }[],
): Demand & { readonly isEmpty: boolean } {
  const backlog = Math.max(0, ...turns.map(({ request }) => request?.backlog.readUInt16BE() ?? 0));
  const isActive =
    backlog > 0 ||
    turns.some(({ exit, request }) => request?.messages[0] !== 0 || exit.lane.backlogBytes > 0);
  return { backlog, isActive, isEmpty: !isActive && turns.every(({ exit }) => exit.lane.size === 0) };
}

/** Each lane gets an equal share of the parts, and what one does not need goes to the others. */
function packReplies(seats: Running['seats'], maxParts: number): Buffer {
  const wanting = seats
    .map((seat) => ({ ...seat, wanted: partsWanted(seat.exit) }))
    .filter(({ wanted }) => wanted > 0);
  // Among lanes that want more than their share the order stays random, and decides who gets the odd part.
  const fairShare = Math.ceil(maxParts / wanting.length);
  wanting.sort((a, b) => Math.min(a.wanted, fairShare) - Math.min(b.wanted, fairShare));
  const packed: Buffer[] = [];
  wanting.forEach(({ exit: { lane }, parts, wanted }, index) => {
    const share = Math.ceil((maxParts - packed.length) / (wanting.length - index));
    const given = Math.min(wanted, share);
    const text = Buffer.alloc(given * PART_TEXT_BYTES);
    const { bytes, sent } = lane.pack(text, given * MESSAGES_PER_PART);
    const used = Math.ceil(Math.max(bytes / PART_TEXT_BYTES, sent.length / MESSAGES_PER_PART));
    packed.push(...parts.seal(text.subarray(0, used * PART_TEXT_BYTES)));
    lane.confirm(sent);
    lane.refill(sent);
  });
  return Buffer.concat(packed.sort(byBytes));
}

function partsWanted({ lane }: ExitLane): number {
  return Math.max(Math.ceil(lane.backlogBytes / PART_TEXT_BYTES), lane.backloggedStreams);
}

function drop(lanes: Iterable<ExitLane>): void {
  for (const { lane } of lanes) lane.loseAll(GONE);
}
