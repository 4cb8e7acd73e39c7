// The bounds that every mix and client holds a slice to.
import { ProtocolError } from '#libs/onion';
import { LAYER_BYTES } from './layers';
import { PART_BYTES } from './parts';
import { SIGNATURE_BYTES } from './primitives';

export const MAX_COHORT_USERS = 32;
/** Each costs every member a lane. */
export const MAX_GENERATIONS = 8;
export const MIN_REQUEST_BYTES = 64;
export const MAX_SPACING_MS = 1000;
/** Enough for the fastest class at a round trip of nearly half a second. */
export const MAX_IN_FLIGHT = 32;
/** A frame's header, its protobuf and its TLS records. */
export const FRAMING_BYTES = 128;

export interface RateClass {
  readonly minSpacingMs: number;
  readonly maxParts: number;
  /** Of all generations together. */
  readonly maxRequestBytes: number;
}

/** A class's number is its place here. The largest broadcast fits a frame, and a round a message. */
export const RATE_CLASSES: readonly RateClass[] = [
  { minSpacingMs: 80, maxParts: 4, maxRequestBytes: 1024 },
  { minSpacingMs: 40, maxParts: 8, maxRequestBytes: 2048 },
  { minSpacingMs: 20, maxParts: 16, maxRequestBytes: 4096 },
  { minSpacingMs: 15, maxParts: 56, maxRequestBytes: 12_288 },
];

/** What a mix, or all of a cascade, lets a cohort be. */
export interface CohortLimits {
  readonly users: number;
  readonly topClass: number;
}

export function cohortParameters({ users, topClass }: CohortLimits): Record<string, number> {
  return { cohort_users: users, top_class: topClass };
}

/** The lowest of what each mix allows. A later version may know more classes. */
export function cohortLimitsOf(parameters: readonly Partial<Record<string, number>>[]): CohortLimits {
  const lowest = (key: string): number => Math.min(...parameters.map((each) => each[key] ?? 0));
  const users = lowest('cohort_users');
  if (users < 1 || users > MAX_COHORT_USERS) {
    throw new ProtocolError(`the strategy's cohort_users is not from 1 to ${MAX_COHORT_USERS}`);
  }
  return { users, topClass: Math.min(lowest('top_class'), RATE_CLASSES.length - 1) };
}

/** The most bytes a second that a class's rounds put on a member's link, both directions together. */
export function topCost(rateClass: number, mixes: number): number {
  const { minSpacingMs, maxParts, maxRequestBytes } = classNumbered(rateClass);
  const fixed = mixes * (MAX_GENERATIONS * LAYER_BYTES + SIGNATURE_BYTES) + 2 * FRAMING_BYTES;
  return Math.ceil(((maxParts * PART_BYTES + maxRequestBytes + fixed) * 1000) / minSpacingMs);
}

/** Undefined if even the slowest costs more. */
export function fastestClassWithin(bytesPerSecond: number, mixes: number): number | undefined {
  const found = RATE_CLASSES.findLastIndex((_, rateClass) => topCost(rateClass, mixes) <= bytesPerSecond);
  return found < 0 ? undefined : found;
}

export function classNumbered(rateClass: number): RateClass {
  const found = RATE_CLASSES[rateClass];
  if (found === undefined) throw new ProtocolError(`there is no class of rate ${rateClass}`);
  return found;
}
