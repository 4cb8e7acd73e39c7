// A slice's life at one mix. It does no I/O.
//   offer ->, <- offer;  then round ->, <- broadcast, again and again;  end ->, <- end
// An end comes back behind the last broadcast, so all mixes and members stop at the same history.
import {
  type End,
  EndCause,
  type Offer,
  SliceMessage,
  type Terms,
} from '#gen/mixcascade/lockstep/v1/lockstep';
import type { CohortLimits, SliceCascade } from '#libs/lockstep';
import { generationsOf, keysHash, SliceSecrets, termsHash } from '#libs/lockstep';
import { type KeySource, ProtocolError } from '#libs/onion';
import { Slice } from './slice';

/** How long a slice may stand still, and how long one that has ended waits for its successor. */
export const SLICE_WAIT_MS = 15_000;

/** `slice` is set once the offer is whole. */
export type Send = (message: SliceMessage, slice: Slice | undefined) => void;

export interface SliceTableOptions {
  readonly position: number;
  readonly limits: CohortLimits;
  readonly maxLanes: number;
  readonly keySource: KeySource;
  /** With the mix's own key, under `SLICE_LABEL`. */
  readonly sign: (bytes: Buffer) => Buffer;
  readonly toNext: Send;
  readonly toPrevious: Send;
  readonly onRound: (cells: number) => void;
  readonly onEnd: (cause: EndCause) => void;
}

/** Whether a slice that ends for this cause has no successor. */
export function isFinal(cause: EndCause): boolean {
  return cause === EndCause.DISBANDED || cause === EndCause.DRAINED;
}

interface Entry {
  readonly id: number;
  readonly lanes: number;
  readonly previous: Buffer;
  readonly secrets: SliceSecrets;
  slice?: Slice;
  /** Set once no further round may pass. */
  ending?: End;
  movedAt: number;
}

export class SliceTable {
  laneCount = 0;
  private cascade: SliceCascade | undefined;
  private readonly entries = new Map<number, Entry>();
  /** When each slice ended that may still have a successor, by its last hash. */
  private readonly heads = new Map<string, number>();

  constructor(private readonly options: SliceTableOptions) {}

  /** Whether a slice runs, or may be about to have a successor. */
  get isBusy(): boolean {
    return this.entries.size + this.heads.size > 0;
  }

  /** No slice outlives the cascade that it was built for. */
  restart(cascade: SliceCascade | undefined): void {
    this.cascade = cascade;
    for (const entry of this.entries.values()) this.abandon(entry);
    this.heads.clear();
  }

  fromPrevious({ slice: id, offer, round, end }: SliceMessage, now: number): void {
    const entry = this.entries.get(id);
    if (entry === undefined) return offer && this.begin(id, offer, now);
    if (entry.ending !== undefined) return;
    if (end !== undefined) return this.askToEnd(entry, { cause: end.cause, accusation: undefined });
    this.guard(entry, (slice) => {
      if (slice === undefined || round === undefined) throw new ProtocolError('a message is out of place');
      const opened = slice.open(round);
      entry.movedAt = now;
      if ('round' in opened) {
        this.options.onRound(entry.lanes);
        return this.send('toNext', entry, opened);
      }
      const { accusation } = opened;
      this.askToEnd(entry, { cause: accusation ? EndCause.BAD_CELL : EndCause.BAD_SETUP, accusation });
    });
  }

  fromNext({ slice: id, offer, broadcast, end }: SliceMessage, now: number): void {
    const [entry, { cascade }] = [this.entries.get(id), this];
    if (entry === undefined || cascade === undefined) return;
    entry.movedAt = now;
    if (end !== undefined) return this.close(entry, end, now);
    this.guard(entry, (slice) => {
      if (slice && broadcast) return this.send('toPrevious', entry, { broadcast: slice.sign(broadcast) });
      if (slice || !offer) throw new ProtocolError('a message is out of place');
      entry.slice = new Slice(cascade, id, offer, this.options.position, entry.secrets);
      this.send('toPrevious', entry, { offer });
    });
  }

  check(now: number): void {
    for (const entry of this.entries.values()) if (now - entry.movedAt > SLICE_WAIT_MS) this.abandon(entry);
    for (const [head, endedAt] of this.heads) if (now - endedAt > SLICE_WAIT_MS) this.heads.delete(head);
  }

  private begin(id: number, { terms, keys }: Offer, now: number): void {
    const { position, keySource, sign, toPrevious, onEnd } = this.options;
    const tiedTo = terms && keys.length === position - 1 ? this.take(id, terms, now) : undefined;
    if (terms === undefined || tiedTo === undefined) {
      onEnd(EndCause.REFUSED);
      return toPrevious(SliceMessage.create({ slice: id, end: { cause: EndCause.REFUSED } }), undefined);
    }
    const secrets = new SliceSecrets(keySource);
    const own = { ...secrets.published, signature: sign(keysHash(tiedTo, position, secrets.published)) };
    const [{ previous }, lanes] = [terms, lanesOf(terms)];
    const entry: Entry = { id, lanes, previous, secrets, movedAt: now };
    this.entries.set(id, entry);
    this.laneCount += entry.lanes;
    this.send('toNext', entry, { offer: { terms, keys: [...keys, own] } });
  }

  /** Gives the terms' hash if this mix takes them. */
  private take(id: number, terms: Terms, now: number): Buffer | undefined {
    const { limits, maxLanes } = this.options;
    if (this.cascade === undefined || this.laneCount + lanesOf(terms) > maxLanes) return undefined;
    if (terms.previous.length === 0 && this.heads.size >= maxLanes) return undefined;
    try {
      const hash = termsHash(this.cascade.id, id, terms, limits);
      return terms.previous.length === 0 || this.takeHead(terms.previous, now) ? hash : undefined;
    } catch (error) {
      if (error instanceof ProtocolError) return undefined;
      throw error;
    }
  }

  /** With two successors, the last mix would see which of them each lane's token turns up in. */
  private takeHead(head: Buffer, now: number): boolean {
    const endedAt = this.heads.get(head.toString('hex')) ?? -Infinity;
    this.heads.delete(head.toString('hex'));
    return now - endedAt <= SLICE_WAIT_MS;
  }

  private askToEnd(entry: Entry, end: End): void {
    entry.ending = end;
    this.send('toNext', entry, { end: { cause: end.cause, accusation: undefined } });
  }

  private close(entry: Entry, { cause, accusation: theirs }: End, now: number): void {
    const { slice, ending, previous } = entry;
    const accusation = (theirs && slice?.trace(theirs)) ?? ending?.accusation;
    const head = slice?.history.head ?? previous;
    if (head.length > 0 && !isFinal(cause)) this.heads.set(head.toString('hex'), now);
    this.forget(entry, cause);
    this.send('toPrevious', entry, { end: { cause, accusation } });
  }

  /** The mixes may now differ on its history, so it has no successor. */
  private abandon(entry: Entry): void {
    const end = { cause: EndCause.MIX_AT_FAULT, accusation: undefined };
    this.forget(entry, end.cause);
    for (const side of ['toNext', 'toPrevious'] as const) this.send(side, entry, { end });
  }

  private forget(entry: Entry, cause: EndCause): void {
    this.entries.delete(entry.id);
    this.laneCount -= entry.lanes;
    entry.slice?.wipe();
    entry.secrets.wipeAgreement();
    entry.secrets.signingKey.wipe();
    this.options.onEnd(cause);
  }

  private guard(entry: Entry, step: (slice: Slice | undefined) => void): void {
    try {
      step(entry.slice);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      if (this.entries.has(entry.id)) this.abandon(entry);
    }
  }

  private send(side: 'toNext' | 'toPrevious', { id, slice }: Entry, content: Partial<SliceMessage>): void {
    const none = { offer: undefined, round: undefined, broadcast: undefined, end: undefined };
    this.options[side]({ ...none, ...content, slice: id }, slice);
  }
}

function lanesOf(terms: Terms): number {
  return terms.roster.length * generationsOf(terms);
}
