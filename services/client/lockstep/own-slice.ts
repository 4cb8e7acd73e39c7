// A client's part in one slice: its keys, and the requests and broadcasts that are under way.
import { type Broadcast, MemberMessage, type Offer } from '#gen/mixcascade/lockstep/v1/lockstep';
import type { OwnHop, Sent, SigningKey, SliceCascade, Slot } from '#libs/lockstep';
import {
  buildSetup,
  confirmationHash,
  History,
  MAX_STATED_BACKLOG,
  MESSAGES_PER_PART,
  PART_TEXT_BYTES,
  Parts,
  requestFields,
  wrapCell,
} from '#libs/lockstep';
import { ProtocolError } from '#libs/onion';
import { CascadeError } from '../errors';
import type { Generation } from './continuity';

export interface OwnSliceOptions {
  readonly cascade: SliceCascade;
  readonly memberKey: SigningKey;
  readonly rateClass: number;
  readonly seed: Buffer;
}

export class OwnSlice {
  readonly history: History;
  /** Set from round 1 on. */
  generations: readonly Generation[] = [];
  /** When each broadcast that a scheduled request covers came, by the number of steps. */
  private readonly arrivals = new Map<number, number>();
  private readonly setup: Buffer;
  /** For each generation. */
  private readonly lanes: readonly (readonly OwnHop[])[];
  private readonly parts: readonly Parts[];
  /** For each round, and in that for each generation. */
  private readonly unanswered: Sent[][] = [];
  /** The bodies that the programs have not been given yet, from round 1 on. */
  private readonly held: Buffer[] = [];
  private stage: 'building' | 'to-reveal' | 'revealed' | 'carrying' = 'building';

  constructor(
    readonly slice: number,
    offer: Offer,
    private readonly options: OwnSliceOptions,
    now: number,
  ) {
    const { cascade, memberKey, rateClass, seed } = options;
    this.history = new History(cascade, slice, offer);
    const { terms } = this.history;
    if (terms.rateClass !== rateClass || !terms.roster.some((key) => key.equals(memberKey.publicKey))) {
      throw new ProtocolError('an offer is for other users');
    }
    ({ cell: this.setup, lanes: this.lanes } = buildSetup(seed, memberKey.publicKey, this.history));
    this.parts = this.lanes.map((hops) => new Parts((hops.at(-1) as OwnHop).keys));
    this.arrivals.set(0, now);
  }

  get mustReveal(): boolean {
    return this.stage === 'to-reveal';
  }

  /** The next request, with the time at which it became possible. */
  get due(): { slot: Slot; since: number } | undefined {
    const slot = this.stage === 'revealed' ? undefined : this.history.due;
    return slot && { slot, since: this.arrivals.get(slot.coveredSteps) ?? 0 };
  }

  /** The work here is the same for every member. Its own parts are not looked for until `handOver`. */
  follow(broadcast: Broadcast, now: number): void {
    const { history } = this;
    history.follow(broadcast, 1);
    if (broadcast.requests > 0) this.arrivals.set(history.steps, now);
    for (const steps of this.arrivals.keys()) {
      if (steps < (history.slots[0]?.coveredSteps ?? 0)) this.arrivals.delete(steps);
    }
    if (history.steps > 1) this.held.push(broadcast.body);
    else if (!history.lists(broadcast.body, this.lanes)) this.offerSeed();
  }

  /** Once the lanes have carried anything, the seed would show it. */
  offerSeed(): void {
    if (this.stage === 'building') this.stage = 'to-reveal';
  }

  reveal(): MemberMessage {
    this.stage = 'revealed';
    return MemberMessage.create({ slice: this.slice, seed: this.options.seed });
  }

  /** Gives each generation's text for the due request, which then counts as made. Round 0 has none. */
  pack(slot: Slot): Buffer[] {
    this.history.noteRequest();
    if (slot.round === 0) return [];
    const texts = slot.sizes.map((size) => Buffer.alloc(size));
    const sent = this.generations.map(({ lane, token }, generation) => {
      const fields = requestFields(texts[generation] as Buffer, slot);
      const packed = lane.pack(fields.messages);
      token.copy(fields.token);
      fields.backlog.writeUInt16BE(Math.min(MAX_STATED_BACKLOG, lane.backlogBytes));
      return packed.sent;
    });
    this.unanswered.push(sent);
    return texts;
  }

  seal(slot: Slot, texts: readonly Buffer[]): MemberMessage {
    const { slice, options } = this;
    if (slot.round === 0) return MemberMessage.create({ slice, cell: this.setup });
    this.stage = 'carrying';
    const confirmation =
      slot.round === 1 ? options.memberKey.sign(confirmationHash(slot.covered)) : undefined;
    const cells = this.lanes.map((hops, generation) => wrapCell(texts[generation] as Buffer, hops, slot));
    return MemberMessage.create({ slice, cell: Buffer.concat(cells), confirmation });
  }

  /** Gives the programs the broadcasts of the first `steps` rounds, and room for what was just packed. */
  handOver(steps: number): void {
    const { history, held, generations } = this;
    const latest = this.unanswered.at(-1);
    for (const body of held.splice(0, held.length - (history.steps - steps))) {
      const sent = this.unanswered.shift();
      generations.forEach(({ lane }, generation) => {
        lane.confirm(sent?.[generation] ?? []);
        try {
          const text = (this.parts[generation] as Parts).pick(body);
          lane.unpack(text, (MESSAGES_PER_PART * text.length) / PART_TEXT_BYTES);
        } catch (error) {
          if (!(error instanceof ProtocolError)) throw error;
          // The last mix can spoil one lane's parts, so nothing may come of it that the first mix could see.
          lane.resetAll(new CascadeError('channel-lost', error));
        }
      });
    }
    generations.forEach(({ lane }, generation) => lane.refill(latest?.[generation] ?? []));
  }

  /** Hands the rest over, gives the lanes back what the last mix has not answered, and forgets the keys. */
  end(): void {
    this.handOver(this.history.steps);
    for (const sent of this.unanswered.splice(0).reverse()) {
      this.generations.forEach(({ lane }, generation) => lane.giveBack(sent[generation] ?? []));
    }
    this.options.seed.fill(0);
    for (const { keys, laneKey } of this.lanes.flat()) for (const secret of [keys, laneKey]) secret.wipe();
  }
}
