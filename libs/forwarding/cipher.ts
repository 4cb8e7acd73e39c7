// The layout of the key, the block and the record is given in challenge.proto.
import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Challenge } from '#gen/mixcascade/forwarding/v1/challenge';
import { InputError } from '#libs/input';
import { captchaText } from './alphabet';
import { type Invitation, IPV4_BYTES, IPV6_BYTES, isWellFormed, PIN_BYTES, SECRET_BYTES } from './invitation';
import { deriveKey, seal, SEAL_OVERHEAD_BYTES, unseal } from './seal';

const CIPHER = 'aes-128-ecb';
const KEY_BYTES = 16;
export const BLOCK_BYTES = 16;
const ZERO_BYTES = 10;
const PORT_OFFSET = ZERO_BYTES + IPV4_BYTES;
export const RECORD_BYTES = PIN_BYTES + SECRET_BYTES + IPV6_BYTES + SEAL_OVERHEAD_BYTES;
const RECORD_LABEL = 'mixcascade/v1/challenge';
export const MAX_KEY_BITS = 90;
/** About 20 ms of work, so that a display stays alive. */
const KEYS_PER_TURN = 2048;

export type KeyBits = Pick<Challenge, 'captchaBits' | 'extraBits'>;
export type Locked = Omit<Challenge, 'image'>;
export type RandomBytes = (length: number) => Buffer;

export function areKeyBitsValid({ captchaBits, extraBits }: KeyBits): boolean {
  return captchaBits >= 8 && captchaBits % 8 === 0 && captchaBits + extraBits <= MAX_KEY_BITS;
}

/** Encrypts an invitation under a fresh key, and gives the text that the image must show. */
export function lock(
  { ipv4, ipv6, port, pin, secret }: Invitation,
  { captchaBits, extraBits }: KeyBits,
  random: RandomBytes = randomBytes,
): { locked: Locked; text: string } {
  const bitsIn = (index: number): number => Math.min(8, Math.max(0, captchaBits + extraBits - 8 * index));
  const key = Buffer.from(random(KEY_BYTES).map((byte, index) => byte & (0xff00 >> bitsIn(index))));

  const plain = Buffer.alloc(BLOCK_BYTES);
  ipv4.copy(plain, ZERO_BYTES);
  plain.writeUInt16BE(port, PORT_OFFSET);
  const block = createCipheriv(CIPHER, key, null).setAutoPadding(false).update(plain);
  // The record has one size, so that it does not tell whether there is an IPv6 address.
  const rest = Buffer.concat([pin, secret, ipv6], RECORD_BYTES - SEAL_OVERHEAD_BYTES);
  const record = seal(deriveKey(key, block, RECORD_LABEL), rest);
  return {
    locked: { captchaBits, extraBits, block, record },
    text: captchaText(key.subarray(0, captchaBits / 8)),
  };
}

/** Tries every value of the extra bits with the captcha's. Gives undefined if the answer is wrong. */
export async function unlock(
  locked: Locked,
  answer: Buffer,
  onProgress: (fraction: number) => void = () => undefined,
): Promise<Invitation | undefined> {
  const key = Buffer.concat([answer], KEY_BYTES);
  const keyCount = 2 ** locked.extraBits;
  for (let tried = 1; tried <= keyCount; tried++) {
    const plain = createDecipheriv(CIPHER, key, null).setAutoPadding(false).update(locked.block);
    if (plain.readUInt32BE(0) === 0 && plain.readUIntBE(4, ZERO_BYTES - 4) === 0) {
      return openRecord(locked, key, plain);
    }
    countUp(key, locked.captchaBits + locked.extraBits - 1);
    if (tried % KEYS_PER_TURN === 0) {
      onProgress(tried / keyCount);
      await nextTurn();
    }
  }
  return undefined;
}

/** Adds one at the given bit of the key, where bit 0 is the most significant. */
function countUp(key: Buffer, bit: number): void {
  for (let index = bit >> 3, carry = 0x80 >> (bit & 7); carry > 0 && index >= 0; index--) {
    const sum = key.readUInt8(index) + carry;
    key.writeUInt8(sum & 0xff, index);
    carry = sum >> 8;
  }
}

function openRecord({ block, record }: Locked, key: Buffer, plain: Buffer): Invitation {
  const rest = unseal(deriveKey(key, block, RECORD_LABEL), record) ?? Buffer.alloc(0);
  const unlessZero = (ip: Buffer): Buffer => (ip.some((byte) => byte !== 0) ? ip : Buffer.alloc(0));
  const invitation = {
    ipv4: unlessZero(plain.subarray(ZERO_BYTES, PORT_OFFSET)),
    ipv6: unlessZero(rest.subarray(PIN_BYTES + SECRET_BYTES)),
    port: plain.readUInt16BE(PORT_OFFSET),
    pin: rest.subarray(0, PIN_BYTES),
    secret: rest.subarray(PIN_BYTES, PIN_BYTES + SECRET_BYTES),
  };
  if (isWellFormed(invitation)) return invitation;
  throw new DamagedChallengeError();
}

export class DamagedChallengeError extends InputError {
  constructor() {
    super('the challenge is damaged; fetch another');
  }
}
