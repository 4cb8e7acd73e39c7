import { ml_kem768 } from '@noble/post-quantum/ml-kem.js';
import { ProtocolError } from './protocol-error';

/** ML-KEM-768's sizes, from FIPS 203. */
export const ENCAPSULATION_KEY_BYTES = 1184;
export const CIPHERTEXT_BYTES = 1088;
const KEY_SEED_BYTES = 64;
const MESSAGE_BYTES = 32;

export interface KemKeyPair {
  readonly encapsulationKey: Uint8Array;
  decapsulate(ciphertext: Uint8Array): Uint8Array;
  wipe(): void;
}

export interface Kem {
  generate(): KemKeyPair;
  encapsulate(encapsulationKey: Uint8Array): { ciphertext: Uint8Array; sharedSecret: Uint8Array };
}

/** ML-KEM-768 in JavaScript. Its randomness is a parameter, so that test vectors can exist. */
export function portableKem(random: (bytes: number) => Buffer): Kem {
  const withRandom = <T>(bytes: number, use: (secret: Buffer) => T): T => {
    const secret = random(bytes);
    try {
      return use(secret);
    } finally {
      secret.fill(0);
    }
  };
  return {
    generate() {
      const { publicKey, secretKey } = withRandom(KEY_SEED_BYTES, (seed) => ml_kem768.keygen(seed));
      return {
        encapsulationKey: publicKey,
        decapsulate: (ciphertext) => ml_kem768.decapsulate(ciphertext, secretKey),
        wipe: () => void secretKey.fill(0),
      };
    },
    encapsulate(key) {
      try {
        const sealed = withRandom(MESSAGE_BYTES, (message) => ml_kem768.encapsulate(key, message));
        return { ciphertext: sealed.cipherText, sharedSecret: sealed.sharedSecret };
      } catch {
        throw new ProtocolError('the ML-KEM key is malformed');
      }
    },
  };
}
