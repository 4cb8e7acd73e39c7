import type { Broadcast, Offer, SliceKeys, Terms } from '#gen/mixcascade/lockstep/v1/lockstep';
import { ProtocolError } from '#libs/onion';
import { LAYER_BYTES } from './layers';
import { keysHash, termsHash } from './offer';
import type { CohortLimits, RateClass } from './pace';
import { classNumbered, MAX_IN_FLIGHT, MAX_SPACING_MS, MIN_REQUEST_BYTES } from './pace';
import { PART_BYTES } from './parts';
import { bigEndian, cut, HASH_BYTES, hashOf, isSigned, SIGNATURE_BYTES, type SigningKey } from './primitives';
import { SETUP_LAYER_BYTES } from './setup';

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
  /** With no layer on it. */
  readonly bytes: number;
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
    this.hash = hashOf('offer', ...hashes);
    this.slots = [{ round: 0, bytes: 0, spacingMs: 0, covered: this.hash, coveredSteps: 0 }];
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

  /** A cell's size on the link before the mix at `position`. */
  cellBytes({ round, bytes }: Slot, position: number): number {
    return bytes + (this.keys.length - position + 1) * (round === 0 ? SETUP_LAYER_BYTES : LAYER_BYTES);
  }

  /** Takes a broadcast that the mixes from `firstSigner` on have signed, or throws `ProtocolError`. */
  follow(broadcast: Broadcast, firstSigner: number): void {
    if (this.requested <= this.steps) throw new ProtocolError('a broadcast has come before its request');
    this.checkBody(broadcast.body);
    this.checkPace(broadcast);
    const { requests, requestBytes: bytes, spacingMs, body, signatures } = broadcast;
    const pace = [Buffer.of(requests), bigEndian(bytes, 2), bigEndian(spacingMs, 2)];
    const hash = hashOf('step', this.hash, ...pace, body);
    this.checkSignatures(hash, signatures, firstSigner);

    const next = this.steps + this.slots.length;
    this.hash = hash;
    this.steps++;
    this.slots.shift();
    for (let round = next; round < next + requests; round++) {
      this.slots.push({ round, bytes, spacingMs, covered: hash, coveredSteps: this.steps });
    }
  }

  sign(key: SigningKey): Buffer {
    return key.sign(hashOf('signed', this.hash));
  }

  /** A mix's sorted commitments, in the body of broadcast 0. */
  commitmentsIn(body: Buffer, position: number): Buffer {
    const bytes = this.terms.roster.length * HASH_BYTES;
    return body.subarray((position - 1) * bytes, position * bytes);
  }

  /** Whether that body has each of a lane's commitments, first mix first. */
  lists(body: Buffer, commitments: readonly Buffer[]): boolean {
    return commitments.every((own, index) =>
      cut(this.commitmentsIn(body, index + 1), HASH_BYTES).some((listed) => listed.equals(own)),
    );
  }

  private checkBody({ length }: Buffer): void {
    const fits =
      this.steps === 0
        ? length === this.keys.length * this.terms.roster.length * HASH_BYTES
        : length % PART_BYTES === 0 && length <= this.rateClass.maxParts * PART_BYTES;
    if (!fits) throw new ProtocolError('a broadcast has the wrong size');
  }

  private checkPace({ requests, requestBytes, spacingMs }: Broadcast): void {
    const { minSpacingMs, maxRequestBytes } = this.rateClass;
    const inFlight = this.slots.length - 1 + requests;
    if (inFlight < 1) throw new ProtocolError('a broadcast leaves no request possible');
    const fits = requestBytes >= MIN_REQUEST_BYTES && requestBytes <= maxRequestBytes;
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
