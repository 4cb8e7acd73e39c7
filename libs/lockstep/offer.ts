import type { SliceKeys, Terms } from '#gen/mixcascade/lockstep/v1/lockstep';
import { ENCAPSULATION_KEY_BYTES, ProtocolError } from '#libs/onion';
import { type CohortLimits, MAX_GENERATIONS } from './pace';
import { bigEndian, HASH_BYTES, hashOf } from './primitives';

/** Under this, a mix signs its keys for a slice with its own key. */
export const SLICE_LABEL = 'mixcascade/v2/slice';

/** The places, in the slice before, of the generations that go on. */
export function keptGenerations({ kept }: Pick<Terms, 'kept'>): number[] {
  return [...Array(MAX_GENERATIONS).keys()].filter((generation) => kept & (1 << generation));
}

export function generationsOf(terms: Terms): number {
  return keptGenerations(terms).length + Number(terms.fresh);
}

/** The members who were in the slice before, by the terms. */
export function veteransOf({ roster, newcomers }: Terms): Buffer[] {
  return roster.filter((_, place) => ((newcomers >>> place) & 1) === 0);
}

/** Checks the terms, and gives what each mix's keys are tied to. */
export function termsHash(cascadeId: Buffer, slice: number, terms: Terms, limits: CohortLimits): Buffer {
  const { previous, roster, rateClass, draining, kept, fresh, newcomers } = terms;
  const isInOrder = roster.every(
    (key, at) => key.length === HASH_BYTES && roster[at - 1]?.compare(key) !== 1,
  );
  const isDistinct = new Set(roster.map((key) => key.toString('hex'))).size === roster.length;
  const generations = generationsOf(terms);
  const isCounted = kept < 2 ** MAX_GENERATIONS && generations >= 1 && generations <= MAX_GENERATIONS;
  if (!isInOrder || !isDistinct || !isCounted || ![0, HASH_BYTES].includes(previous.length)) {
    throw new ProtocolError("a slice's terms are malformed");
  }
  if (roster.length < 1 || roster.length > limits.users || rateClass > limits.topClass) {
    throw new ProtocolError("a slice's terms are beyond what the mixes have signed");
  }
  const numbers = Buffer.of(rateClass, Number(draining), kept, Number(fresh));
  const lineage = [bigEndian(newcomers, 4), Buffer.of(previous.length), previous];
  return hashOf('terms', cascadeId, bigEndian(slice, 4), numbers, ...lineage, ...roster);
}

export function keysHash(terms: Buffer, position: number, keys: Omit<SliceKeys, 'signature'>): Buffer {
  const { share, encapsulationKey, signingKey } = keys;
  if (
    share.length !== HASH_BYTES ||
    encapsulationKey.length !== ENCAPSULATION_KEY_BYTES ||
    signingKey.length !== HASH_BYTES
  ) {
    throw new ProtocolError(`the keys of mix ${position} for a slice are malformed`);
  }
  return hashOf('keys', terms, Buffer.of(position), share, encapsulationKey, signingKey);
}
