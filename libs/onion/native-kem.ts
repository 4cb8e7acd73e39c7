import crypto, { createPublicKey, type KeyObject } from 'node:crypto';
import type { Kem } from './kem';
import { ProtocolError } from './protocol-error';

/** What Node has had since 24.7. */
interface KemFunctions {
  generateKeyPairSync(type: 'ml-kem-768'): { publicKey: KeyObject; privateKey: KeyObject };
  encapsulate(publicKey: KeyObject): { ciphertext: Buffer; sharedKey: Buffer };
  decapsulate(privateKey: KeyObject, ciphertext: Uint8Array): Buffer;
}

/** A SubjectPublicKeyInfo for id-alg-ml-kem-768, up to the key itself. */
const SPKI_PREFIX = Buffer.from('308204b2300b0609608648016503040402038204a100', 'hex');

/** Node's own ML-KEM-768, or undefined if this Node or its OpenSSL has none. */
export function nativeKem(): Kem | undefined {
  const native = crypto as unknown as KemFunctions;
  const kem: Kem = {
    generate() {
      const { publicKey, privateKey } = native.generateKeyPairSync('ml-kem-768');
      return {
        encapsulationKey: publicKey.export({ type: 'spki', format: 'der' }).subarray(SPKI_PREFIX.length),
        decapsulate: (ciphertext) => native.decapsulate(privateKey, ciphertext),
        // OpenSSL wipes the key when it is collected. Node offers no earlier way.
        wipe: () => undefined,
      };
    },
    encapsulate(encapsulationKey) {
      try {
        const key = Buffer.concat([SPKI_PREFIX, encapsulationKey]);
        const { ciphertext, sharedKey } = native.encapsulate(
          createPublicKey({ key, type: 'spki', format: 'der' }),
        );
        return { ciphertext, sharedSecret: sharedKey };
      } catch {
        throw new ProtocolError('the ML-KEM key is malformed');
      }
    },
  };
  try {
    kem.encapsulate(kem.generate().encapsulationKey);
    return kem;
  } catch {
    return undefined;
  }
}
