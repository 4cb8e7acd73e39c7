// A request after round 0. The signature is only for blame: it tells the owner's bad cell from a spoilt one.
//   layer: the next mix's layer, sealed | signature
import { TAG_BYTES } from '#libs/onion';
import { bigEndian, hashOf, isSigned, seal, SIGNATURE_BYTES, unseal } from './primitives';
import type { LaneKeys, OwnHop } from './setup';

export const LAYER_BYTES = TAG_BYTES + SIGNATURE_BYTES;

/** A cell opens only in its own round, and only for a mix that has seen the history that it covers. */
export interface CellPlace {
  readonly round: number;
  readonly covered: Buffer;
}

export function wrapCell(text: Buffer, hops: readonly OwnHop[], place: CellPlace): Buffer {
  return hops.reduceRight((inner, { keys, laneKey }) => {
    const sealed = seal(keys.request, place.round, place.covered, inner);
    return Buffer.concat([sealed, laneKey.sign(cellHash(sealed, place))]);
  }, text);
}

export function openCell(cell: Buffer, keys: LaneKeys, { round, covered }: CellPlace): Buffer | undefined {
  return unseal(keys.request, round, covered, cell.subarray(0, -SIGNATURE_BYTES));
}

export function isOwnersCell(cell: Buffer, laneKey: Buffer, place: CellPlace): boolean {
  const signed = cellHash(cell.subarray(0, -SIGNATURE_BYTES), place);
  return isSigned(laneKey, signed, cell.subarray(-SIGNATURE_BYTES));
}

function cellHash(sealed: Buffer, { round, covered }: CellPlace): Buffer {
  return hashOf('cell', bigEndian(round, 4), covered, sealed);
}
