import { createHash, type KeyObject } from 'node:crypto';
import { InputError } from '../runtime/errors';
import { printable } from '../runtime/text';
import { constructed, explaining, primitive, Tag } from './der';
import {
  type BasicConstraints,
  type DistributionPoint,
  Extensions,
  type NameConstraints,
  type PolicyConstraints,
  type PolicyMapping,
  readAuthorityKeyId,
  readBasicConstraints,
  readDistributionPoints,
  readNameConstraints,
  readPolicies,
  readPolicyConstraints,
  readPolicyMappings,
} from './extensions';
import { type GeneralName, readGeneralNames } from './general-name';
import { MAX_CERTIFICATE_BYTES } from './limits';
import { Name } from './name';
import { ExtensionId } from './oids';
import { readSigned, requireSameAlgorithm, type Signed } from './signature';
import { SubjectKey } from './subject-key';

/** A certificate that has been read, but not checked: only `validatePath` says whether to believe it. */
export interface Certificate extends CertificateExtensions {
  readonly der: Buffer;
  /** The SHA-256 of `der`. */
  readonly fingerprint: Buffer;
  readonly version: number;
  /** In hex, as two's complement. */
  readonly serialNumber: string;
  readonly subject: Name;
  readonly issuer: Name;
  readonly notBefore: Date;
  readonly notAfter: Date;
  readonly key: SubjectKey;
  /** Throws `InputError` if the key is of a kind that Node cannot use. */
  readonly publicKey: KeyObject;
  /** The SHA-256 of the SubjectPublicKeyInfo. It stays the same when the certificate is renewed. */
  readonly keyFingerprint: Buffer;
  readonly signed: Signed;
}

interface CertificateExtensions {
  readonly basicConstraints: BasicConstraints | undefined;
  readonly keyUsage: number | undefined;
  readonly extendedKeyUsages: readonly string[] | undefined;
  readonly subjectKeyId: string | undefined;
  readonly authorityKeyId: string | undefined;
  readonly altNames: readonly GeneralName[];
  readonly issuerAltNames: readonly GeneralName[];
  readonly nameConstraints: NameConstraints | undefined;
  readonly policies: readonly string[];
  readonly policyMappings: readonly PolicyMapping[];
  readonly policyConstraints: PolicyConstraints | undefined;
  readonly inhibitAnyPolicy: number | undefined;
  readonly distributionPoints: readonly DistributionPoint[];
  readonly unknownCritical: readonly string[];
}

export function parseCertificate(bytes: Uint8Array): Certificate {
  requireCertificateSize(bytes);
  // A copy of its own: a view would keep a whole request alive, and change with it.
  const der = Buffer.alloc(bytes.length, bytes);
  return explaining('not a well-formed certificate', () => readCertificate(der));
}

/** A limit was passed, as opposed to input being malformed. */
export class LimitError extends InputError {}

export function requireCertificateSize({ length }: Uint8Array): void {
  if (length === 0) throw new InputError('a certificate is empty');
  if (length > MAX_CERTIFICATE_BYTES) {
    throw new LimitError(
      `a certificate has ${length} bytes; the limit is ${MAX_CERTIFICATE_BYTES / 1024} KiB`,
    );
  }
}

function readCertificate(der: Buffer): Certificate {
  const signed = readSigned(der);
  return signed.body.fields((fields) => {
    const version = (fields.maybe(constructed(0))?.inner().expect(Tag.integer).count() ?? 0) + 1;
    const serialNumber = fields.next(Tag.integer).integerHex();
    requireSameAlgorithm(signed, fields.next());
    const issuer = new Name(fields.next());
    const validity = fields.next().fields((times) => ({
      notBefore: new Date(times.next().time()),
      notAfter: new Date(times.next().time()),
    }));
    const subject = new Name(fields.next());
    const key = new SubjectKey(fields.next().bytes);
    fields.maybe(primitive(1));
    fields.maybe(primitive(2));
    const extensions = fields.maybe(constructed(3))?.inner();
    if (version > 3 || (extensions && version < 3)) throw new InputError('its version is wrong');
    return {
      der,
      fingerprint: createHash('sha256').update(der).digest(),
      version,
      serialNumber,
      subject,
      issuer,
      key,
      get publicKey() {
        return key.object;
      },
      keyFingerprint: Buffer.from(key.id, 'hex'),
      signed,
      ...validity,
      ...readExtensions(new Extensions(extensions), issuer),
    };
  });
}

function readExtensions(list: Extensions, issuer: Name): CertificateExtensions {
  list.pass(ExtensionId.freshestCrl);
  return {
    basicConstraints: list.read(ExtensionId.basicConstraints, readBasicConstraints),
    keyUsage: list.read(ExtensionId.keyUsage, (value) => value.expect(Tag.bitString).flags()),
    extendedKeyUsages: list.read(ExtensionId.extendedKeyUsage, (value) =>
      value.members().map((id) => id.oid()),
    ),
    subjectKeyId: list.read(ExtensionId.subjectKeyIdentifier, (value) =>
      value.expect(Tag.octetString).content.toString('hex'),
    ),
    authorityKeyId: list.read(ExtensionId.authorityKeyIdentifier, readAuthorityKeyId),
    altNames: list.read(ExtensionId.subjectAltName, readGeneralNames) ?? [],
    issuerAltNames: list.read(ExtensionId.issuerAltName, readGeneralNames) ?? [],
    nameConstraints: list.read(ExtensionId.nameConstraints, readNameConstraints),
    policies: list.read(ExtensionId.certificatePolicies, readPolicies) ?? [],
    policyMappings: list.read(ExtensionId.policyMappings, readPolicyMappings) ?? [],
    policyConstraints: list.read(ExtensionId.policyConstraints, readPolicyConstraints),
    inhibitAnyPolicy: list.read(ExtensionId.inhibitAnyPolicy, (value) => value.expect(Tag.integer).count()),
    distributionPoints:
      list.read(ExtensionId.crlDistributionPoints, (value) => readDistributionPoints(value, issuer.key)) ??
      [],
    unknownCritical: list.unknownCritical(),
  };
}

export function isCa(certificate: Certificate): boolean {
  return certificate.basicConstraints?.ca === true;
}

export function isSelfIssued(certificate: Certificate): boolean {
  return certificate.subject.key === certificate.issuer.key;
}

/** A certificate without the extension allows every use. */
export function allowsUsage({ keyUsage }: Certificate, usage: number): boolean {
  return keyUsage === undefined || (keyUsage & usage) !== 0;
}

/** The names match, and the key identifiers do not disagree. */
export function mayHaveIssued(
  issuer: Certificate,
  issued: { readonly issuer: Name; readonly authorityKeyId: string | undefined },
): boolean {
  const [offered, wanted] = [issuer.subjectKeyId, issued.authorityKeyId];
  const sameKey = offered === undefined || wanted === undefined || offered === wanted;
  return sameKey && issuer.subject.key === issued.issuer.key;
}

export function distinct(certificates: readonly Certificate[]): Certificate[] {
  return [...new Map(certificates.map((each) => [each.fingerprint.toString('latin1'), each])).values()];
}

/** A name as messages show it. */
export function quoted(name: Name): string {
  return `"${printable(name.toString())}"`;
}
