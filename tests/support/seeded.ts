import { createHash } from 'node:crypto';

/** Numbers from 0 up to 1, the same for the same seed. */
export function seededRandom(seed) {
  let count = 0;
  return () => createHash('sha256').update(`${seed} ${count++}`).digest().readUIntBE(0, 6) / 2 ** 48;
}

/** Gives bytes, the same for the same seed. */
export function seededBytes(seed) {
  let count = 0;
  return (outputLength) => createHash('shake256', { outputLength }).update(`${seed} ${count++}`).digest();
}
