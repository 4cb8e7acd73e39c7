// A client's part in one slice: its keys, and the requests and broadcasts that are under way.
import { type Broadcast, MemberMessage, type Offer } from '#gen/mixcascade/lockstep/v1/lockstep';
import type { Lane, OwnHop, Sent, SigningKey, SliceCascade, Slot } from '#libs/lockstep';
import { buildSetup, confirmationHash, History, Parts, wrapCell } from '#libs/lockstep';
import { ProtocolError } from '#libs/onion';

export interface OwnSliceOptions {
  readonly cascade: SliceCascade;
  readonly memberKey: SigningKey;
  readonly rateClass: number;
  readonly seed: Buffer;
}

export class OwnSlice {
  readonly history: History;
  /** Set from round 1 on, unless the roster is too small to send anything. */
  lane: Lane | undefined;
  /** When each broadcast that a scheduled request covers came, by the number of steps. */
  private readonly arrivals = new Map<number, number>();
  private readonly setup: Buffer;
  private readonly hops: readonly OwnHop[];
  private readonly parts: Parts;
  private readonly unanswered: Sent[] = [];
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
    const { terms, keys, hash } = this.history;
    if (terms.rateClass !== rateClass || !terms.roster.some((key) => key.equals(memberKey.publicKey))) {
      throw new ProtocolError('an offer is for other users');
    }
    ({ cell: this.setup, hops: this.hops } = buildSetup(seed, memberKey.publicKey, keys, hash));
    this.parts = new Parts((this.hops.at(-1) as OwnHop).keys);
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
    if (history.steps > 1) return void this.held.push(broadcast.body);
    const commitments = this.hops.map(({ keys }) => keys.commitment);
    if (!history.lists(broadcast.body, commitments)) this.offerSeed();
  }

  /** Once the lane has carried anything, the seed would show it. */
  offerSeed(): void {
    if (this.stage === 'building') this.stage = 'to-reveal';
  }

  reveal(): MemberMessage {
    this.stage = 'revealed';
    return MemberMessage.create({ slice: this.slice, seed: this.options.seed });
  }

  /** Packs the lane's messages for the request that is due into `room`. */
  pack(room: Buffer): Sent {
    const sent = this.lane?.pack(room).sent ?? [];
    this.unanswered.push(sent);
    return sent;
  }

  /** Makes the request that is due. Round 0 has no text. */
  request(slot: Slot, text: Buffer): MemberMessage {
    const { slice, history, options } = this;
    history.noteRequest();
    if (slot.round === 0) return MemberMessage.create({ slice, cell: this.setup });
    this.stage = 'carrying';
    const confirmation =
      slot.round === 1 ? options.memberKey.sign(confirmationHash(slot.covered)) : undefined;
    return MemberMessage.create({ slice, cell: wrapCell(text, this.hops, slot), confirmation });
  }

  /** Gives the programs the broadcasts of the first `steps` rounds. */
  handOver(steps: number, onFault: (lane: Lane, error: ProtocolError) => void): void {
    const { lane, history, held } = this;
    for (const body of held.splice(0, held.length - (history.steps - steps))) {
      const sent = this.unanswered.shift() ?? [];
      if (lane === undefined) continue;
      lane.confirm(sent);
      try {
        lane.unpack(this.parts.pick(body));
      } catch (error) {
        if (!(error instanceof ProtocolError)) throw error;
        onFault(lane, error);
      }
    }
  }

  /** Gives the lane back what the last mix has not answered, and forgets the keys. */
  end(): void {
    for (const sent of this.unanswered.splice(0).reverse()) this.lane?.giveBack(sent);
    this.options.seed.fill(0);
    for (const { keys, laneKey } of this.hops) for (const secret of [keys, laneKey]) secret.wipe();
  }
}
