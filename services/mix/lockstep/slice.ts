import type { Accusation, Broadcast, Offer, Round, SliceKeys } from '#gen/mixcascade/lockstep/v1/lockstep';
import type { LaneKeys, SliceCascade, Slot } from '#libs/lockstep';
import {
  byBytes,
  confirmationHash,
  cut,
  HASH_BYTES,
  History,
  isOwnersCell,
  isSigned,
  laneKeyIn,
  NOTHING,
  openCell,
  provesGuilt,
  SIGNATURE_BYTES,
  type SliceSecrets,
} from '#libs/lockstep';
import { ProtocolError } from '#libs/onion';

export interface SliceLane {
  readonly keys: LaneKeys;
  readonly generation: number;
  /** Its place on the link before this mix. */
  readonly from: number;
  /** What signs its cells for this mix, and its cell of round 0 as it was passed on. */
  readonly laneKey: Buffer;
  readonly setup: Buffer;
}

/** A round passes whole, or a cell of it has not opened. */
export type Opened = { readonly round: Round } | { readonly accusation: Accusation | undefined };

/** One mix's part in one slice, from the whole offer on. It does no I/O. */
export class Slice {
  readonly history: History;
  /** In the order of the next link. */
  lanes: SliceLane[] = [];
  private commitments = NOTHING;
  /** The cells that were passed on in each round that is not answered yet, in case one is accused. */
  private readonly passed: Buffer[] = [];

  constructor(
    cascade: SliceCascade,
    id: number,
    offer: Offer,
    private readonly position: number,
    private readonly secrets: SliceSecrets,
  ) {
    this.history = new History(cascade, id, offer);
    // The mix's signature is tied to the terms, so with its keys in place they are the terms that it took.
    if (!(offer.keys[position - 1] as SliceKeys).signingKey.equals(secrets.signingKey.publicKey)) {
      throw new ProtocolError("an offer has come back without this mix's keys");
    }
  }

  /** Throws `ProtocolError` at what is the sender's fault and no user's. */
  open(round: Round): Opened {
    const { history } = this;
    const slot = history.due;
    if (slot === undefined) throw new ProtocolError('a round has come that is not scheduled');
    const cells = history.cellsIn(round.cells, slot, this.position, history.terms.roster.length);
    if (cells === undefined) throw new ProtocolError('a round is not whole');
    if (slot.round === 1) this.checkConfirmations(round.confirmations, slot);
    const opened = slot.round === 0 ? this.build(cells, round.commitments) : this.peel(cells, slot, round);
    if ('round' in opened) {
      history.noteRequest();
      this.passed.push(opened.round.cells);
    }
    return opened;
  }

  /** Checks a broadcast from the later mixes, and adds this mix's signature. */
  sign(broadcast: Broadcast): Broadcast {
    const { history, position } = this;
    if (history.steps === 0 && !history.commitmentsIn(broadcast.body, position).equals(this.commitments)) {
      throw new ProtocolError("a broadcast has changed this mix's commitments");
    }
    history.follow(broadcast, position + 1);
    this.passed.shift();
    const signatures = Buffer.concat([history.sign(this.secrets.signingKey), broadcast.signatures]);
    return { ...broadcast, signatures };
  }

  /** Takes a lane one link back if, and only if, its owner is proved to have made a bad cell. */
  trace({ round, lane: place, secrets }: Accusation): Accusation | undefined {
    const { history, position } = this;
    const { offered, terms } = history;
    const [slot, cells] = [history.slots[round - history.steps], this.passed[round - history.steps]];
    const lane = this.lanes[place];
    if (round === 0 || slot === undefined || cells === undefined || lane === undefined) return undefined;
    if (secrets.length > history.keys.length || secrets.some(({ length }) => length !== HASH_BYTES)) {
      return undefined;
    }
    const cell = history.cellsIn(cells, slot, position + 1, terms.roster.length)?.[place] as Buffer;
    if (!provesGuilt({ setup: lane.setup, offered, cell, place: slot }, secrets)) return undefined;
    return { round, lane: lane.from, secrets: [Buffer.from(lane.keys.secret), ...secrets] };
  }

  wipe(): void {
    for (const { keys } of this.lanes) keys.wipe();
  }

  private build(cells: readonly Buffer[], earlier: Buffer): Opened {
    if (earlier.length !== (this.position - 1) * cells.length * HASH_BYTES) {
      throw new ProtocolError("a round lacks the earlier mixes' commitments");
    }
    const [{ offered, terms }, { position }] = [this.history, this];
    this.lanes = cells.flatMap((cell, from) => {
      const generation = Math.floor(from / terms.roster.length);
      const opened = this.secrets.open(cell, { offered, generation, position });
      const laneKey = Buffer.from(laneKeyIn(cell));
      return opened ? { keys: opened.keys, generation, from, laneKey, setup: opened.inner } : [];
    });
    this.secrets.wipeAgreement();
    const commitments = this.lanes.map(({ keys }) => keys.commitment).sort(byBytes);
    // A lane that came twice would leave twice, and so show which it is.
    const distinct = new Set(commitments.map((commitment) => commitment.toString('hex')));
    if (distinct.size !== cells.length) return { accusation: undefined };
    this.lanes.sort((a, b) => a.generation - b.generation || byBytes(a.keys.rank, b.keys.rank));
    this.commitments = Buffer.concat(commitments);
    const inner = Buffer.concat(this.lanes.map(({ setup }) => setup));
    const all = Buffer.concat([earlier, this.commitments]);
    return { round: { cells: inner, commitments: all, confirmations: NOTHING } };
  }

  private peel(cells: readonly Buffer[], slot: Slot, round: Round): Opened {
    const inner = this.lanes.map(({ keys, from }) => openCell(cells[from] as Buffer, keys, slot));
    // By the order of arrival: which of two spoilt lanes is named must not show the order of leaving.
    const [bad] = this.lanes.filter((_, place) => inner[place] === undefined).sort((a, b) => a.from - b.from);
    if (bad !== undefined) return { accusation: this.accuse(bad, cells[bad.from] as Buffer, slot) };
    const confirmations = slot.round === 1 ? round.confirmations : NOTHING;
    return { round: { cells: Buffer.concat(inner as Buffer[]), commitments: NOTHING, confirmations } };
  }

  /** An earlier mix may have spoilt the cell to be given the secret, which opens all that it has recorded. */
  private accuse({ keys, from, laneKey }: SliceLane, cell: Buffer, slot: Slot): Accusation {
    const secrets = isOwnersCell(cell, laneKey, slot) ? [Buffer.from(keys.secret)] : [];
    return { round: slot.round, lane: from, secrets };
  }

  private checkConfirmations(confirmations: Buffer, { covered }: Slot): void {
    const [{ roster }, signed] = [this.history.terms, confirmationHash(covered)];
    const isConfirmed =
      confirmations.length === roster.length * SIGNATURE_BYTES &&
      cut(confirmations, SIGNATURE_BYTES).every((each, at) => isSigned(roster[at] as Buffer, signed, each));
    if (!isConfirmed) throw new ProtocolError('a member of the roster has not confirmed its lane');
  }
}
