// Worker threads load this file, so it imports nothing of the project.
import { constants, type KeyObject, sign, type SignKeyObjectInput, verify } from 'node:crypto';

const CURVE_HASHES: Partial<Record<string, string>> = { secp384r1: 'sha384', secp521r1: 'sha512' };

/** Signs label ‖ 0x00 ‖ bytes, so that a signature made for one purpose is of no use for another. */
export function signBytes(privateKey: KeyObject, label: string, bytes: Uint8Array): Buffer {
  const { hash, input } = schemeFor(privateKey);
  return sign(hash, labelled(label, bytes), input);
}

export function verifyBytes(
  publicKey: KeyObject,
  label: string,
  bytes: Uint8Array,
  signature: Uint8Array,
): boolean {
  try {
    const { hash, input } = schemeFor(publicKey);
    return verify(hash, labelled(label, bytes), input, signature);
  } catch {
    return false;
  }
}

/** The key alone decides the scheme, so a signature cannot ask for a weaker one. */
function schemeFor(key: KeyObject): { hash: string | null; input: SignKeyObjectInput } {
  switch (key.asymmetricKeyType) {
    case 'ed25519':
    case 'ed448':
      return { hash: null, input: { key } };
    case 'ec':
      return { hash: CURVE_HASHES[key.asymmetricKeyDetails?.namedCurve ?? ''] ?? 'sha256', input: { key } };
    case 'rsa':
    case 'rsa-pss': {
      const { RSA_PKCS1_PSS_PADDING: padding, RSA_PSS_SALTLEN_DIGEST: saltLength } = constants;
      return {
        hash: key.asymmetricKeyDetails?.hashAlgorithm ?? 'sha256',
        input: { key, padding, saltLength },
      };
    }
    default:
      throw new Error(`a key of type ${key.asymmetricKeyType ?? 'secret'} cannot sign documents`);
  }
}

function labelled(label: string, bytes: Uint8Array): Buffer {
  if (label.includes('\0')) throw new Error('a label cannot hold a zero byte');
  return Buffer.concat([Buffer.from(`${label}\0`), bytes]);
}
