import { createHash, type KeyObject } from 'node:crypto';

/** The SHA-256 of a key's SubjectPublicKeyInfo, as a certificate's `keyFingerprint` gives it. */
export function keyFingerprintOf(publicKey: KeyObject): Buffer {
  return createHash('sha256')
    .update(publicKey.export({ type: 'spki', format: 'der' }))
    .digest();
}
