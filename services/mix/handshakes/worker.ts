import type { KeyObject } from 'node:crypto';
import { workerData } from 'piscina';
import { answerHandshake, HANDSHAKE_LABEL, type HandshakePlace, systemKeySource } from '#libs/onion';
import { signBytes } from '#libs/pki/x509';

export interface HandshakeTask {
  readonly place: HandshakePlace;
  readonly hello: Uint8Array;
}

export type HandshakeResult = ReturnType<typeof answerHandshake>;

export default function answer({ place, hello }: HandshakeTask): HandshakeResult {
  const sign = (transcript: Buffer): Buffer =>
    signBytes(workerData as KeyObject, HANDSHAKE_LABEL, transcript);
  const result = answerHandshake(place, Buffer.from(hello), sign, systemKeySource);
  // The main thread gets a copy when this returns.
  setImmediate(() => result.keys.fill(0));
  return result;
}
