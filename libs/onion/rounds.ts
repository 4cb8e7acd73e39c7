// What the client and the first mix agree on under the `synchronous` strategy.
import { ProtocolError } from './protocol-error';
import { SYNCHRONOUS } from './strategies';

export interface Rounds {
  readonly roundMs: number;
  /** The frames that each user sends in a round. */
  readonly requestCells: number;
  /** The frames' worth of bytes that each user receives in a round. */
  readonly replyCells: number;
}

/** The smallest and largest values. They bound what a descriptor can make a client send. */
export const ROUND_MS = [10, 1000] as const;
export const ROUND_CELLS = [1, 256] as const;

export function roundParameters({ roundMs, requestCells, replyCells }: Rounds): Record<string, number> {
  return { round_ms: roundMs, request_cells: requestCells, reply_cells: replyCells };
}

/** Reads the first mix's strategy. Undefined if it has no rounds. */
export function roundsOf(
  strategy: { name: string; parameters: Partial<Record<string, number>> } | undefined,
): Rounds | undefined {
  if (strategy?.name !== SYNCHRONOUS) return undefined;
  const read = (key: string, [min, max]: readonly [number, number]): number => {
    const value = strategy.parameters[key] ?? 0;
    if (value < min || value > max)
      throw new ProtocolError(`the strategy's ${key} is not from ${min} to ${max}`);
    return value;
  };
  return {
    roundMs: read('round_ms', ROUND_MS),
    requestCells: read('request_cells', ROUND_CELLS),
    replyCells: read('reply_cells', ROUND_CELLS),
  };
}

/**
 * The first beat after `now`. A beat that was missed is never made up for, so rounds never come in a burst.
 */
export function nextBeat(now: number, periodMs: number): number {
  return (Math.floor(now / periodMs) + 1) * periodMs;
}
