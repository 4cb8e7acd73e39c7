// The structures of RFC 5280 as DER. issue.ts decides what goes into them.
import { createHash, type KeyObject, randomBytes, sign } from 'node:crypto';
import { InputError } from '#libs/input';
import * as der from '#libs/pki/der';
import { constructed, primitive, Tag } from '#libs/pki/der';
import { AlgorithmId, AttributeId, ExtensionId, type GeneralName, type SubjectKey } from '#libs/pki/x509';

export interface SubjectName {
  readonly commonName: string;
  readonly organisation?: string;
  /** Two letters, as in ISO 3166. */
  readonly country?: string;
}

/** RFC 5280, appendix A. */
const MAX_NAME_LENGTH = 64;

export function checkedNamePart(text: string): string {
  if (
    text === '' ||
    Array.from(text).length > MAX_NAME_LENGTH ||
    /[\p{Cc}\p{Cs}\p{Bidi_Control}]/u.test(text)
  ) {
    throw new InputError(
      `a name must have 1 to ${MAX_NAME_LENGTH} characters, none of them a control character`,
    );
  }
  return text.normalize();
}

export function checkedCountry(text: string): string {
  if (!/^[a-z]{2}$/i.test(text)) throw new InputError('a country must be a code of two letters, such as DE');
  return text.toUpperCase();
}

export function encodeName({ commonName, organisation, country }: SubjectName): Buffer {
  const part = (oid: string, tag: number, text: string): Buffer =>
    der.tagged(Tag.set, der.sequence(der.oid(oid), der.tagged(tag, Buffer.from(text))));
  return der.sequence(
    country !== undefined && part(AttributeId.C, Tag.printableString, checkedCountry(country)),
    organisation !== undefined && part(AttributeId.O, Tag.utf8String, checkedNamePart(organisation)),
    part(AttributeId.CN, Tag.utf8String, checkedNamePart(commonName)),
  );
}

export function extension(oid: string, value: Buffer, { critical = false } = {}): Buffer {
  return der.sequence(der.oid(oid), critical && der.TRUE, der.octetString(value));
}

/** For DNS names and IP addresses. */
export function altNamesExtension(names: readonly GeneralName[]): Buffer {
  const encoded = names.map(({ tag, value }) => der.tagged(tag, Buffer.from(value, 'latin1')));
  return extension(ExtensionId.subjectAltName, der.sequence(...encoded));
}

/** RFC 7093, method 1. */
export function keyIdOf(key: SubjectKey): Buffer {
  return createHash('sha256').update(key.material).digest().subarray(0, 20);
}

export function authorityKeyIdExtension(keyId: Buffer): Buffer {
  return extension(ExtensionId.authorityKeyIdentifier, der.sequence(der.tagged(primitive(0), keyId)));
}

export interface Signature {
  /** The AlgorithmIdentifier. */
  readonly algorithm: Buffer;
  readonly sign: (body: Buffer) => Buffer;
}

export function signatureWith(key: KeyObject): Signature {
  const using = (hash: string | null, oid: string, parameters?: Buffer): Signature => ({
    algorithm: der.sequence(der.oid(oid), parameters),
    sign: (body) => sign(hash, body, key),
  });
  const curve = key.asymmetricKeyDetails?.namedCurve;
  if (key.asymmetricKeyType === 'ed25519') return using(null, AlgorithmId.ed25519);
  if (key.asymmetricKeyType === 'ed448') return using(null, AlgorithmId.ed448);
  if (key.asymmetricKeyType === 'rsa') return using('sha256', AlgorithmId.sha256WithRsa, der.NULL);
  if (curve === 'secp521r1') return using('sha512', AlgorithmId.ecdsaWithSha512);
  if (curve === 'secp384r1') return using('sha384', AlgorithmId.ecdsaWithSha384);
  if (curve !== undefined) return using('sha256', AlgorithmId.ecdsaWithSha256);
  throw new InputError(`a key of type ${key.asymmetricKeyType ?? 'secret'} cannot issue certificates`);
}

export function encodeSigned(body: Buffer, signature: Signature): Buffer {
  return der.sequence(body, signature.algorithm, der.bitString(signature.sign(body)));
}

export interface CertificateFields {
  readonly issuer: Buffer;
  readonly subject: Buffer;
  readonly key: SubjectKey;
  readonly notBefore: Date;
  readonly notAfter: Date;
  readonly extensions: readonly Buffer[];
}

export function encodeCertificate(fields: CertificateFields, signature: Signature): Buffer {
  const body = der.sequence(
    der.tagged(constructed(0), der.integer(2)),
    der.integer(BigInt(`0x1${randomBytes(16).toString('hex')}`)),
    signature.algorithm,
    fields.issuer,
    der.sequence(der.time(fields.notBefore), der.time(fields.notAfter)),
    fields.subject,
    fields.key.der,
    der.tagged(constructed(3), der.sequence(...fields.extensions)),
  );
  return encodeSigned(body, signature);
}

export interface CrlFields {
  readonly issuer: Buffer;
  readonly thisUpdate: Date;
  readonly nextUpdate: Date;
  readonly entries: readonly Buffer[];
  readonly extensions: readonly Buffer[];
}

export function encodeCrlEntry(
  serialNumber: string,
  revokedAt: Date,
  reason: number,
  ...more: Buffer[]
): Buffer {
  const extensions =
    reason === 0 ? more : [extension(ExtensionId.reasonCode, der.integer(reason, Tag.enumerated)), ...more];
  return der.sequence(
    der.tagged(Tag.integer, Buffer.from(serialNumber, 'hex')),
    der.time(revokedAt),
    extensions.length > 0 && der.sequence(...extensions),
  );
}

export function encodeCrl(fields: CrlFields, signature: Signature): Buffer {
  const body = der.sequence(
    der.integer(1),
    signature.algorithm,
    fields.issuer,
    der.time(fields.thisUpdate),
    der.time(fields.nextUpdate),
    fields.entries.length > 0 && der.taggedList(Tag.sequence, fields.entries),
    der.tagged(constructed(0), der.sequence(...fields.extensions)),
  );
  return encodeSigned(body, signature);
}
