// The four operations that version 2 is built from. Each takes a name, so that no two uses can be confused.
import { createHash, hkdfSync } from 'node:crypto';
import {
  crypto_aead_chacha20poly1305_ietf_decrypt as decrypt,
  crypto_aead_chacha20poly1305_ietf_encrypt as encrypt,
  crypto_sign_detached,
  crypto_sign_seed_keypair,
  crypto_sign_verify_detached,
} from 'sodium-native';
import { TAG_BYTES } from '#libs/onion';

/** Of a hash, a seed, a secret and a public Ed25519 or X25519 key alike. */
export const HASH_BYTES = 32;
export const SIGNATURE_BYTES = 64;
export const NOTHING: Buffer = Buffer.alloc(0);
const PREFIX = 'mixcascade/v2/';

export function hashOf(name: string, ...pieces: Uint8Array[]): Buffer {
  const hash = createHash('sha256').update(`${PREFIX}${name}\0`);
  for (const piece of pieces) hash.update(piece);
  return hash.digest();
}

export function derive(material: Uint8Array[], name: string, bytes: number): Buffer {
  const key = Buffer.concat(material);
  const derived = Buffer.from(hkdfSync('sha256', key, NOTHING, PREFIX + name, bytes));
  key.fill(0);
  return derived;
}

export class SigningKey {
  readonly publicKey = Buffer.alloc(HASH_BYTES);
  private readonly secretKey = Buffer.alloc(2 * HASH_BYTES);

  constructor(seed: Buffer) {
    crypto_sign_seed_keypair(this.publicKey, this.secretKey, seed);
  }

  sign(hash: Buffer): Buffer {
    const signature = Buffer.alloc(SIGNATURE_BYTES);
    crypto_sign_detached(signature, hash, this.secretKey);
    return signature;
  }

  wipe(): void {
    this.secretKey.fill(0);
  }
}

export function isSigned(publicKey: Buffer, hash: Buffer, signature: Buffer): boolean {
  const fits = publicKey.length === HASH_BYTES && signature.length === SIGNATURE_BYTES;
  return fits && crypto_sign_verify_detached(signature, hash, publicKey);
}

export function seal(key: Buffer, number: number, data: Buffer, text: Buffer): Buffer {
  const sealed = Buffer.allocUnsafe(text.length + TAG_BYTES);
  encrypt(sealed, text, data, null, nonceOf(number), key);
  return sealed;
}

/** Undefined if it does not open. `sealed` stays as it is. */
export function unseal(key: Buffer, number: number, data: Buffer, sealed: Buffer): Buffer | undefined {
  if (sealed.length < TAG_BYTES) return undefined;
  const text = Buffer.allocUnsafe(sealed.length - TAG_BYTES);
  try {
    decrypt(text, null, sealed, data, nonceOf(number), key);
    return text;
  } catch {
    return undefined;
  }
}

export function bigEndian(value: number, bytes: number): Buffer {
  const written = Buffer.alloc(bytes);
  written.writeUIntBE(value, 0, bytes);
  return written;
}

/** Views of `bytes`, each of `size`. */
export function cut(bytes: Buffer, size: number): Buffer[] {
  return Array.from({ length: bytes.length / size }, (_, at) => bytes.subarray(at * size, (at + 1) * size));
}

export function byBytes(a: Buffer, b: Buffer): number {
  return a.compare(b);
}

function nonceOf(number: number): Buffer {
  const nonce = Buffer.alloc(12);
  nonce.writeUIntLE(number, 4, 6);
  return nonce;
}
