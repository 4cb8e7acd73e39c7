//   hello:  X25519 share | ML-KEM-768 encapsulation key | zeros
//   answer: X25519 share | ML-KEM-768 ciphertext | signature's length (2) | signature | zeros
import { createHash, hkdfSync } from 'node:crypto';
import { crypto_scalarmult, crypto_scalarmult_base } from 'sodium-native';
import { CIPHERTEXT_BYTES, ENCAPSULATION_KEY_BYTES, type Kem } from './kem';
import { KEY_BYTES } from './layer';
import { ProtocolError } from './protocol-error';

/** The label of the transcript, and of the mix's signature over it. */
export const HANDSHAKE_LABEL = 'mixcascade/v1/handshake';
const KEYS_LABEL = 'mixcascade/v1/keys';

const SHARE_BYTES = 32;
const HELLO_BYTES = SHARE_BYTES + ENCAPSULATION_KEY_BYTES;
const SHARES_BYTES = SHARE_BYTES + CIPHERTEXT_BYTES;
const SIGNATURE_START = SHARES_BYTES + 2;

/** Which mix a handshake is with. Both sides must agree on all of it. */
export interface HandshakePlace {
  readonly cascadeId: Uint8Array;
  readonly position: number;
  readonly keyFingerprint: Uint8Array;
}

/** Where a handshake's secrets come from. */
export interface KeySource {
  readonly random: (bytes: number) => Buffer;
  readonly kem: Kem;
}

export interface ClientHandshake {
  readonly hello: Buffer;
  /**
   * Checks the mix's answer and gives the key material. Either way, the handshake's secrets are gone after.
   */
  finish(answer: Buffer, verify: (transcript: Buffer, signature: Buffer) => boolean): Uint8Array;
}

export function startHandshake(place: HandshakePlace, { random, kem }: KeySource): ClientHandshake {
  const secret = random(SHARE_BYTES);
  const pair = kem.generate();
  const hello = Buffer.concat([shareOf(secret), pair.encapsulationKey]);
  return {
    hello,
    finish(answer, verify) {
      try {
        const signatureEnd = SIGNATURE_START + answer.readUInt16BE(SHARES_BYTES);
        if (signatureEnd > answer.length) throw new ProtocolError('the handshake answer is malformed');
        expectPadding(answer.subarray(signatureEnd));
        const transcript = transcriptOf(place, hello, answer);
        if (!verify(transcript, answer.subarray(SIGNATURE_START, signatureEnd))) {
          throw new ProtocolError(`mix ${place.position} did not sign with the key in the descriptor`);
        }
        const kemSecret = pair.decapsulate(answer.subarray(SHARE_BYTES, SHARES_BYTES));
        return deriveKeys(kemSecret, agree(secret, answer), transcript);
      } finally {
        secret.fill(0);
        pair.wipe();
      }
    },
  };
}

/** The mix's side. `hello` is a whole cell; the answer comes without its padding. */
export function answerHandshake(
  place: HandshakePlace,
  hello: Buffer,
  sign: (transcript: Buffer) => Buffer,
  { random, kem }: KeySource,
): { answer: Uint8Array; keys: Uint8Array } {
  expectPadding(hello.subarray(HELLO_BYTES));
  const secret = random(SHARE_BYTES);
  try {
    const curveSecret = agree(secret, hello);
    const { ciphertext, sharedSecret } = kem.encapsulate(hello.subarray(SHARE_BYTES, HELLO_BYTES));
    const shares = Buffer.concat([shareOf(secret), ciphertext]);
    const transcript = transcriptOf(place, hello, shares);
    const signature = sign(transcript);
    const answer = Buffer.alloc(SIGNATURE_START + signature.length);
    answer.set(shares);
    answer.writeUInt16BE(signature.length, SHARES_BYTES);
    answer.set(signature, SIGNATURE_START);
    return { answer, keys: deriveKeys(sharedSecret, curveSecret, transcript) };
  } finally {
    secret.fill(0);
  }
}

export function shareOf(secret: Buffer): Buffer {
  const share = Buffer.alloc(SHARE_BYTES);
  crypto_scalarmult_base(share, secret);
  return share;
}

/** X25519 with the share that `peerMessage` starts with. */
export function agree(secret: Buffer, peerMessage: Buffer): Buffer {
  const shared = Buffer.alloc(SHARE_BYTES);
  try {
    crypto_scalarmult(shared, secret, peerMessage.subarray(0, SHARE_BYTES));
  } catch {
    throw new ProtocolError('the X25519 share has low order');
  }
  return shared;
}

function transcriptOf(place: HandshakePlace, hello: Buffer, answer: Buffer): Buffer {
  return createHash('sha256')
    .update(`${HANDSHAKE_LABEL}\0`)
    .update(place.cascadeId)
    .update(Uint8Array.of(place.position))
    .update(place.keyFingerprint)
    .update(hello.subarray(0, HELLO_BYTES))
    .update(answer.subarray(0, SHARES_BYTES))
    .digest();
}

function deriveKeys(kemSecret: Uint8Array, curveSecret: Uint8Array, transcript: Buffer): Uint8Array {
  const secrets = Buffer.concat([kemSecret, curveSecret]);
  const keys = new Uint8Array(hkdfSync('sha256', secrets, transcript, KEYS_LABEL, 2 * KEY_BYTES));
  for (const used of [kemSecret, curveSecret, secrets]) used.fill(0);
  return keys;
}

/** The transcript leaves the padding out, so it must have one value only, or it could carry a mark. */
function expectPadding(padding: Buffer): void {
  if (padding.some((byte) => byte !== 0)) throw new ProtocolError("the handshake's padding is not zero");
}
