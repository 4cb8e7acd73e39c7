import { PROTOCOL_VERSION } from './geometry';

export const SYNCHRONOUS = 'synchronous';
export const LOCKSTEP = 'lockstep';
export const STRATEGIES = ['timed', 'pool', 'poisson', SYNCHRONOUS, LOCKSTEP] as const;
const LOCKSTEP_VERSION = 2;

/** A client that does not know lockstep refuses it by its version, and so never runs it unprotected. */
export function protocolVersionOf(strategy: string | undefined): number {
  return strategy === LOCKSTEP ? LOCKSTEP_VERSION : PROTOCOL_VERSION;
}
