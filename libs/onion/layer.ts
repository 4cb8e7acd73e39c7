import {
  crypto_aead_chacha20poly1305_ietf_decrypt as decrypt,
  crypto_aead_chacha20poly1305_ietf_encrypt as encrypt,
} from 'sodium-native';
import { TAG_BYTES } from './geometry';

export const KEY_BYTES = 32;
const BLANK_BYTES = 32;

/**
 * Four zero bytes, then the cell's number in 64 bits, little-endian. Every layer fills in the same buffer.
 */
const nonce = Buffer.alloc(12);

/**
 * One hop's encryption in one direction: ChaCha20-Poly1305 (RFC 8439) with the cell's number as the nonce.
 * The number is never sent, so a cell opens only in its own place in the sequence.
 */
export class Layer {
  private cells = 0;
  private holders = 1;

  constructor(private readonly key: Buffer) {}

  /** Encrypts `inner` into `outer`, which is a tag longer. The two may start at the same byte. */
  seal(inner: Buffer, outer: Buffer): void {
    encrypt(outer, inner, null, null, this.nextNonce(), this.key);
  }

  /** Decrypts in place and gives the inner cell, or undefined if `outer` is not the next genuine one. */
  open(outer: Buffer): Buffer | undefined {
    const inner = outer.subarray(0, outer.length - TAG_BYTES);
    const expected = this.nextNonce();
    try {
      decrypt(inner, null, outer, null, expected, this.key);
      return inner;
    } catch {
      return undefined;
    }
  }

  /** Keeps the key for a cell that waits to be sealed, even if its channel ends first. */
  retain(): void {
    this.holders++;
  }

  /** To be called once by the channel and once for each `retain`. The last call wipes the key. */
  retire(): void {
    if (--this.holders === 0) this.key.fill(0);
  }

  private nextNonce(): Buffer {
    if (this.holders <= 0) throw new Error('a layer was used after its key was wiped');
    const number = this.cells++;
    nonce.writeUInt32LE(number >>> 0, 4);
    nonce.writeUInt32LE(Math.floor(number / 2 ** 32), 8);
    return nonce;
  }
}

/** What the client shares with one mix for one channel. Requests travel towards the exit, replies back. */
export interface Hop {
  readonly request: Layer;
  readonly reply: Layer;
}

/** Takes over the key material that a handshake gave. */
export function hopFromKeys(keys: Uint8Array): Hop {
  const key = (index: number): Buffer =>
    Buffer.from(keys.buffer, keys.byteOffset + index * KEY_BYTES, KEY_BYTES);
  return { request: new Layer(key(0)), reply: new Layer(key(1)) };
}

/** The part of `cell` that lies under `layers` layers. */
export function innermost(cell: Buffer, layers: number): Buffer {
  return cell.subarray(0, cell.length - layers * TAG_BYTES);
}

/**
 * Whether an opened request is cover that ends at this mix. No ciphertext or hello starts with so many zeros.
 */
export function isBlank(inner: Buffer): boolean {
  return inner[0] === 0 && inner.subarray(0, BLANK_BYTES).every((byte) => byte === 0);
}

/** Puts every hop's layer, in place, around what `innermost` holds. `hops` has the first mix first. */
export function wrapRequest(cell: Buffer, hops: readonly Hop[]): void {
  let inner = innermost(cell, hops.length);
  for (let index = hops.length - 1; index >= 0; index--) {
    const outer = innermost(cell, index);
    hops[index]?.request.seal(inner, outer);
    inner = outer;
  }
}

/** Takes every hop's layer off, in place. Undefined if any of them does not open. */
export function peelReply(cell: Buffer, hops: readonly Hop[]): Buffer | undefined {
  let inner: Buffer | undefined = cell;
  for (const hop of hops) inner &&= hop.reply.open(inner);
  return inner;
}
