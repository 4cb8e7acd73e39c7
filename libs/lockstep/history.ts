import type { Broadcast, Offer, SliceKeys, Terms } from '#gen/mixcascade/lockstep/v1/lockstep';
import { ProtocolError } from '#libs/onion';
import { LAYER_BYTES } from './layers';
import { generationsOf, keysHash, termsHash } from './offer';
import type { CohortLimits, RateClass } from './pace';
import { classNumbered, MAX_GENERATIONS, MAX_IN_FLIGHT, MAX_SPACING_MS, MIN_REQUEST_BYTES } from './pace';
import { PART_BYTES } from './parts';
import { bigEndian, cut, HASH_BYTES, hashOf, isSigned, SIGNATURE_BYTES, type SigningKey } from './primitives';
import { type OwnHop, SETUP_LAYER_BYTES } from './setup';

/** What a slice needs to know of its cascade. */
export interface SliceCascade {
  readonly id: Buffer;
  readonly limits: CohortLimits;
  /** For each mix, whether it has signed these bytes under `SLICE_LABEL`. */
  readonly verifiers: readonly ((bytes: Buffer, signature: Buffer) => boolean)[];
}

/** A request that is scheduled. */
export interface Slot {
  readonly round: number;
  /** Each generation's cell, with no layer on it. */
  readonly sizes: readonly number[];
  readonly spacingMs: number;
  /** The history that it covers, and how many broadcasts that has. */
  readonly covered: Buffer;
  readonly coveredSteps: number;
}

/**
 * One slice's hash over its broadcasts, with the requests that they schedule. Mixes and clients check by this
 * one class, so that nothing which an honest first mix passes on makes a client leave.
 */
export class History {
  readonly terms: Terms;
  readonly keys: readonly SliceKeys[];
  readonly rateClass: RateClass;
  readonly generations: number;
  readonly offered: Buffer;
  /** As the last broadcast has it. */
  spent = 0;
  hash: Buffer;
  /** The broadcasts so far, which is also the number of the next one's round. */
  steps = 0;
  /** The requests that are scheduled and not answered, oldest first. */
  readonly slots: Slot[];
  private requested = 0;

  /** Throws `ProtocolError` unless every mix has signed the offer. */
  constructor(cascade: SliceCascade, slice: number, { terms, keys }: Offer) {
    if (terms === undefined || keys.length !== cascade.verifiers.length) {
      throw new ProtocolError('an offer is not whole');
    }
    const tiedTo = termsHash(cascade.id, slice, terms, cascade.limits);
    const hashes = keys.map((each, index) => {
      const hash = keysHash(tiedTo, index + 1, each);
      if (cascade.verifiers[index]?.(hash, each.signature) === true) return hash;
      throw new ProtocolError(`mix ${index + 1} did not sign with the key in the descriptor`);
    });
    this.terms = terms;
    this.keys = keys;
    this.rateClass = classNumbered(terms.rateClass);
    this.hash = this.offered = hashOf('offer', ...hashes);
    this.generations = generationsOf(terms);
    const sizes = Array<number>(this.generations).fill(0);
    this.slots = [{ round: 0, sizes, spacingMs: 0, covered: this.hash, coveredSteps: 0 }];
  }

  /** What a successor names as `previous`. A slice without a broadcast has changed nothing. */
  get head(): Buffer {
    return this.steps > 0 ? this.hash : this.terms.previous;
  }

  /** The next request that this party has to send or pass on, if it is scheduled yet. */
  get due(): Slot | undefined {
    return this.slots[this.requested - this.steps];
  }

  noteRequest(): void {
    this.requested++;
  }

  get laneCount(): number {
    return this.generations * this.terms.roster.length;
  }

  /**
   * Cuts `bytes`, as they are on the link before the mix at `position`, into so many cells of each
   * generation. Undefined if they are of another length.
   */
  cellsIn(bytes: Buffer, { round, sizes }: Slot, position: number, each: number): Buffer[] | undefined {
    const layers = (this.keys.length - position + 1) * (round === 0 ? SETUP_LAYER_BYTES : LAYER_BYTES);
    let end = 0;
    const cells = sizes.flatMap((size) =>
      Array.from({ length: each }, () => bytes.subarray(end, (end += size + layers))),
    );
    return end === bytes.length ? cells : undefined;
  }

  /** Takes a broadcast that the mixes from `firstSigner` on have signed, or throws `ProtocolError`. */
  follow(broadcast: Broadcast, firstSigner: number): void {
    if (this.requested <= this.steps) throw new ProtocolError('a broadcast has come before its request');
    this.checkBody(broadcast);
    this.checkPace(broadcast);
    const { requests, requestBytes: sizes, spacingMs, spent, body, signatures } = broadcast;
    const pace = [Buffer.of(requests, spent), ...[spacingMs, ...sizes].map((number) => bigEndian(number, 2))];
    const hash = hashOf('step', this.hash, ...pace, body);
    this.checkSignatures(hash, signatures, firstSigner);

    const next = this.steps + this.slots.length;
    this.hash = hash;
    this.spent = spent;
    this.steps++;
    this.slots.shift();
    for (let round = next; round < next + requests; round++) {
      this.slots.push({ round, sizes, spacingMs, covered: hash, coveredSteps: this.steps });
    }
  }

  sign(key: SigningKey): Buffer {
    return key.sign(hashOf('signed', this.hash));
  }

  /** A mix's sorted commitments, in the body of broadcast 0. */
  commitmentsIn(body: Buffer, position: number): Buffer {
    const bytes = this.laneCount * HASH_BYTES;
    return body.subarray((position - 1) * bytes, position * bytes);
  }

  /** Whether that body has the commitments of all of a member's lanes. */
  lists(body: Buffer, lanes: readonly (readonly OwnHop[])[]): boolean {
    return this.keys.every((_, index) => {
      const listed = cut(this.commitmentsIn(body, index + 1), HASH_BYTES);
      return lanes.every((hops) => listed.some((each) => hops[index]?.keys.commitment.equals(each)));
    });
  }

  /** Broadcasts that schedule nothing are handed over together, which must be little work for one member. */
  private checkBody({ body: { length }, requests }: Broadcast): void {
    const maxParts = requests > 0 ? this.rateClass.maxParts : 0;
    const fits =
      this.steps === 0
        ? length === this.keys.length * this.laneCount * HASH_BYTES
        : length % PART_BYTES === 0 && length <= maxParts * PART_BYTES;
    if (!fits) throw new ProtocolError('a broadcast has the wrong size');
  }

  private checkPace({ requests, requestBytes: sizes, spacingMs, spent }: Broadcast): void {
    const { minSpacingMs, maxRequestBytes } = this.rateClass;
    const inFlight = this.slots.length - 1 + requests;
    if (inFlight < 1) throw new ProtocolError('a broadcast leaves no request possible');
    const fits =
      sizes.length === this.generations &&
      sizes.every((size) => size >= MIN_REQUEST_BYTES) &&
      sizes.reduce((sum, size) => sum + size) <= maxRequestBytes &&
      spent < 2 ** MAX_GENERATIONS;
    if (!fits || inFlight > MAX_IN_FLIGHT || spacingMs < minSpacingMs || spacingMs > MAX_SPACING_MS) {
      throw new ProtocolError("a broadcast's pace is beyond its class");
    }
  }

  private checkSignatures(hash: Buffer, signatures: Buffer, firstSigner: number): void {
    const [signers, signed] = [this.keys.slice(firstSigner - 1), hashOf('signed', hash)];
    const isGood =
      signatures.length === signers.length * SIGNATURE_BYTES &&
      cut(signatures, SIGNATURE_BYTES).every((signature, index) =>
        isSigned((signers[index] as SliceKeys).signingKey, signed, signature),
      );
    if (!isGood) throw new ProtocolError('a broadcast is not signed by every mix');
  }
}
