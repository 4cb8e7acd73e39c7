import { randomInt } from 'node:crypto';

/** Gives a number from 0 up to, but not including, 1. */
export type Random = () => number;

const STEPS = 2 ** 47;

export const secureRandom: Random = () => randomInt(STEPS) / STEPS;
