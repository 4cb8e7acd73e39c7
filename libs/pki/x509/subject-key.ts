import { createPublicKey, hash, type KeyObject } from 'node:crypto';
import { InputError } from '#libs/input';
import { Der, oid, sequence, Tag } from '#libs/pki/der';
import { AlgorithmId } from './oids';
import { isSignedBy, readAlgorithm, type Signed } from './signature';

const MIN_RSA_BITS = 2048;
/** The curve size that matches RSA's 2048 bits. */
const MIN_CURVE_BITS = 224;
const ED25519_KEY_BYTES = 32;
const ALGORITHM_NAMES = new Map([
  ['1.2.840.113549.1.1.1', 'RSA'],
  [AlgorithmId.rsaPss, 'RSA-PSS'],
  ['1.2.840.10045.2.1', 'EC'],
  [AlgorithmId.ed25519, 'Ed25519'],
  [AlgorithmId.ed448, 'Ed448'],
  [AlgorithmId.dsa, 'DSA'],
]);

/** Signatures that held, by key. Weak, so that it lasts as long as the certificate or CRL does. */
const verified = new WeakMap<Signed, string>();

/** A SubjectPublicKeyInfo. Importing a key costs more than reading a certificate, so it waits for a use. */
export class SubjectKey {
  /** Such as `RSA` or `Ed25519`, or else an object identifier. */
  readonly algorithm: string;
  /** The SHA-256 of `der`, in hex. */
  readonly id: string;
  private readonly isKnown: boolean;
  private readonly parameters: Der | undefined;
  private readonly bits: Der;
  private readonly rsaBits: number | undefined;
  private imported: KeyObject | undefined;

  constructor(readonly der: Buffer) {
    const [identifier, bits] = Der.parse(der).fields(
      (fields) => [readAlgorithm(fields.next()), fields.next(Tag.bitString)] as const,
    );
    this.algorithm = ALGORITHM_NAMES.get(identifier.oid) ?? identifier.oid;
    this.isKnown = ALGORITHM_NAMES.has(identifier.oid);
    this.parameters = identifier.parameters?.tag === Tag.null ? undefined : identifier.parameters;
    this.bits = bits;
    this.id = hash('sha256', der, 'hex');
    this.rsaBits = this.algorithm.startsWith('RSA') ? checkedRsaBits(this.material) : undefined;
  }

  static of(publicKey: KeyObject): SubjectKey {
    return new SubjectKey(publicKey.export({ type: 'spki', format: 'der' }));
  }

  get material(): Buffer {
    return this.bits.content.subarray(1);
  }

  get object(): KeyObject {
    try {
      return (this.imported ??= this.import());
    } catch {
      throw new InputError(`its ${this.algorithm} key cannot be used`);
    }
  }

  get isUsable(): boolean {
    try {
      return this.object.type === 'public';
    } catch {
      return false;
    }
  }

  /** The same key in its standard encoding, by way of a JWK. Undefined for a kind that a JWK cannot hold. */
  get canonical(): SubjectKey | undefined {
    try {
      return SubjectKey.of(createPublicKey({ key: this.object.export({ format: 'jwk' }), format: 'jwk' }));
    } catch {
      return undefined;
    }
  }

  /** Names the key if it is too weak to rely on. */
  get weakness(): string | undefined {
    if (this.algorithm === 'DSA') return 'a DSA key';
    if (this.rsaBits !== undefined && this.rsaBits < MIN_RSA_BITS)
      return `an RSA key of ${this.rsaBits} bits`;
    if (this.algorithm !== 'EC') return undefined;
    if (this.parameters?.tag !== Tag.oid) return 'a key on a curve that has no name';
    const { material } = this;
    const coordinates = material[0] === 2 || material[0] === 3 ? 1 : 2;
    const curveBits = ((material.length - 1) / coordinates) * 8;
    return curveBits < MIN_CURVE_BITS ? `a key on a curve of ${curveBits} bits` : undefined;
  }

  /** RFC 3279, 2.3.2: a DSA key without parameters has those of its issuer's key. */
  under(issuer: SubjectKey): SubjectKey {
    if (this.algorithm !== 'DSA' || issuer.algorithm !== 'DSA' || this.parameters !== undefined) return this;
    return new SubjectKey(
      sequence(sequence(oid(AlgorithmId.dsa), issuer.parameters?.bytes), this.bits.bytes),
    );
  }

  isKnownToHaveSigned(signed: Signed): boolean {
    return verified.get(signed) === this.id;
  }

  hasSigned(signed: Signed): boolean {
    if (this.isKnownToHaveSigned(signed)) return true;
    if (!this.isUsable || !isSignedBy(signed, this.object)) return false;
    verified.set(signed, this.id);
    return true;
  }

  private import(): KeyObject {
    // OpenSSL has further names for RSA and DSA, under which a key would escape the checks here.
    if (!this.isKnown) throw new Error('unknown algorithm');
    // The JWK route skips OpenSSL's slow search for a decoder.
    if (this.algorithm === 'Ed25519' && !this.parameters && this.material.length === ED25519_KEY_BYTES) {
      const key = { kty: 'OKP', crv: 'Ed25519', x: this.material.toString('base64url') };
      return createPublicKey({ key, format: 'jwk' });
    }
    return createPublicKey({ key: this.der, type: 'spki', format: 'der' });
  }
}

/** The size of the modulus. With an exponent of 1 anyone can sign, so no setting may allow such a key. */
function checkedRsaBits(rsaKey: Buffer): number {
  const [content, exponent] = Der.parse(rsaKey).fields(
    (fields) => [fields.next(Tag.integer).content, fields.next(Tag.integer).content] as const,
  );
  const lastByte = exponent.at(-1) ?? 0;
  if (lastByte % 2 === 0 || (lastByte === 1 && exponent.subarray(0, -1).every((byte) => byte === 0))) {
    throw new InputError('its RSA exponent is even or less than 3');
  }
  const first = content.findIndex((byte) => byte !== 0);
  return first < 0 ? 0 : (content.length - first) * 8 - (Math.clz32(content.readUInt8(first)) - 24);
}
