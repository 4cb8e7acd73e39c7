// Signatures on certificates, CRLs and requests. signing.ts has those on the project's own documents.
import { constants, type KeyObject, verify } from 'node:crypto';
import { InputError } from '#libs/input';
import { constructed, Der, Tag } from '#libs/pki/der';
import { AlgorithmId } from './oids';

export interface Signed {
  readonly body: Der;
  readonly algorithm: Der;
  readonly signature: Der;
}

interface Scheme {
  readonly keyTypes: readonly string[];
  readonly hash: string | null;
  /** Only for RSA-PSS. */
  readonly saltLength?: number;
}

const scheme = (keyType: string, hash: string | null): Scheme => ({ keyTypes: [keyType], hash });

const SCHEMES = new Map<string, Scheme>([
  [AlgorithmId.ed25519, scheme('ed25519', null)],
  [AlgorithmId.ed448, scheme('ed448', null)],
  ['1.2.840.10045.4.1', scheme('ec', 'sha1')],
  ['1.2.840.10045.4.3.1', scheme('ec', 'sha224')],
  [AlgorithmId.ecdsaWithSha256, scheme('ec', 'sha256')],
  [AlgorithmId.ecdsaWithSha384, scheme('ec', 'sha384')],
  [AlgorithmId.ecdsaWithSha512, scheme('ec', 'sha512')],
  ['2.16.840.1.101.3.4.3.10', scheme('ec', 'sha3-256')],
  ['2.16.840.1.101.3.4.3.11', scheme('ec', 'sha3-384')],
  ['2.16.840.1.101.3.4.3.12', scheme('ec', 'sha3-512')],
  ['1.2.840.113549.1.1.5', scheme('rsa', 'sha1')],
  ['1.2.840.113549.1.1.14', scheme('rsa', 'sha224')],
  [AlgorithmId.sha256WithRsa, scheme('rsa', 'sha256')],
  ['1.2.840.113549.1.1.12', scheme('rsa', 'sha384')],
  ['1.2.840.113549.1.1.13', scheme('rsa', 'sha512')],
  ['2.16.840.1.101.3.4.3.14', scheme('rsa', 'sha3-256')],
  ['2.16.840.1.101.3.4.3.15', scheme('rsa', 'sha3-384')],
  ['2.16.840.1.101.3.4.3.16', scheme('rsa', 'sha3-512')],
  ['1.2.840.10040.4.3', scheme('dsa', 'sha1')],
  ['2.16.840.1.101.3.4.3.1', scheme('dsa', 'sha224')],
  ['2.16.840.1.101.3.4.3.2', scheme('dsa', 'sha256')],
]);

const HASHES = new Map([
  [AlgorithmId.sha1, 'sha1'],
  ['2.16.840.1.101.3.4.2.4', 'sha224'],
  ['2.16.840.1.101.3.4.2.1', 'sha256'],
  ['2.16.840.1.101.3.4.2.2', 'sha384'],
  ['2.16.840.1.101.3.4.2.3', 'sha512'],
]);

export function readSigned(der: Buffer): Signed {
  return Der.parse(der).fields((fields) => ({
    body: fields.next(Tag.sequence),
    algorithm: fields.next(Tag.sequence),
    signature: fields.next(Tag.bitString),
  }));
}

export function readAlgorithm(identifier: Der): { oid: string; parameters: Der | undefined } {
  return identifier.fields((fields) => ({ oid: fields.next().oid(), parameters: fields.maybe() }));
}

/**
 * The algorithm outside the signed part is not covered by the signature, so it must repeat the one inside.
 */
export function requireSameAlgorithm(signed: Signed, inner: Der): void {
  readAlgorithm(inner);
  if (!inner.bytes.equals(signed.algorithm.bytes)) throw new InputError('it names two signature algorithms');
}

export function hasKnownAlgorithm(signed: Signed): boolean {
  return schemeOf(signed) !== undefined;
}

export function usesSha1(signed: Signed): boolean {
  return schemeOf(signed)?.hash === 'sha1';
}

export function isSignedBy(signed: Signed, key: KeyObject): boolean {
  const found = schemeOf(signed);
  const bits = signed.signature.content;
  if (found?.keyTypes.includes(key.asymmetricKeyType ?? '') !== true || bits[0] !== 0) return false;
  const { hash, saltLength } = found;
  const padding = saltLength === undefined ? {} : { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength };
  try {
    return verify(hash, signed.body.bytes, { key, ...padding }, bits.subarray(1));
  } catch {
    return false;
  }
}

function schemeOf({ algorithm }: Signed): Scheme | undefined {
  try {
    const { oid, parameters } = readAlgorithm(algorithm);
    if (oid === AlgorithmId.rsaPss) return parameters && pssScheme(parameters);
    return parameters === undefined || parameters.tag === Tag.null ? SCHEMES.get(oid) : undefined;
  } catch {
    return undefined;
  }
}

/** RFC 4055, 3.1. node:crypto masks with the message's hash, so no other mask is supported. */
function pssScheme(parameters: Der): Scheme | undefined {
  return parameters.fields((fields) => {
    const [digest, mask, salt, trailer] = [0, 1, 2, 3].map((tag) => fields.maybe(constructed(tag))?.inner());
    const hashId = digest ? readAlgorithm(digest).oid : AlgorithmId.sha1;
    const masking = mask && readAlgorithm(mask);
    const maskHashId = masking?.parameters ? readAlgorithm(masking.parameters).oid : AlgorithmId.sha1;
    const hash = HASHES.get(hashId);
    const usual = (masking?.oid ?? AlgorithmId.mgf1) === AlgorithmId.mgf1 && (trailer?.count() ?? 1) === 1;
    if (hash === undefined || maskHashId !== hashId || !usual) return undefined;
    return { keyTypes: ['rsa', 'rsa-pss'], hash, saltLength: salt?.count() ?? 20 };
  });
}
