import { type CellPlace, isOwnersCell, openCell } from './layers';
import { LaneKeys, laneKeyIn, openSetup } from './setup';

/** What a mix has passed on for one lane: in round 0, under the offer's hash, and in the accused round. */
export interface Evidence {
  readonly setup: Buffer;
  readonly offered: Buffer;
  readonly cell: Buffer;
  readonly place: CellPlace;
}

/**
 * Whether the later mixes' secrets show that the lane's owner made a bad cell. No secrets can show that of a
 * good one: each must be the one that the owner has committed to.
 */
export function provesGuilt({ setup, offered, cell, place }: Evidence, secrets: readonly Buffer[]): boolean {
  const [secret, ...later] = secrets;
  if (setup.length === 0) return false;
  if (secret === undefined) return !isOwnersCell(cell, laneKeyIn(setup), place);
  const keys = new LaneKeys(secret);
  const innerSetup = openSetup(setup, keys, offered);
  if (innerSetup === undefined) return false;
  const inner = openCell(cell, keys, place);
  return inner === undefined || provesGuilt({ setup: innerSetup, offered, cell: inner, place }, later);
}
