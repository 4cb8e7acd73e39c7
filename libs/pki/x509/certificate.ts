import { hash, type KeyObject } from 'node:crypto';
import { explaining, InputError, printable } from '#libs/input';
import { constructed, primitive, Tag } from '#libs/pki/der';
import type {
  BasicConstraints,
  DistributionPoint,
  NameConstraints,
  PolicyConstraints,
  PolicyMapping,
} from './extensions';
import {
  Extensions,
  readAuthorityKeyId,
  readBasicConstraints,
  readDistributionPoints,
  readNameConstraints,
  readPolicies,
  readPolicyConstraints,
  readPolicyMappings,
  readSubjectKeyId,
} from './extensions';
import { type GeneralName, readGeneralNames } from './general-name';
import { LimitError, MAX_CERTIFICATE_BYTES } from './limits';
import { Name } from './name';
import { ExtensionId as Id } from './oids';
import { readSigned, requireSameAlgorithm, type Signed } from './signature';
import { SubjectKey } from './subject-key';

/** A certificate that has been read, but not checked: only `validatePath` says whether to believe it. */
export class Certificate {
  readonly signed: Signed;
  /** The SHA-256 of `der`. */
  readonly fingerprint: Buffer;
  readonly version: number;
  /** In hex, as two's complement. */
  readonly serialNumber: string;
  readonly issuer: Name;
  readonly notBefore: Date;
  readonly notAfter: Date;
  readonly subject: Name;
  readonly key: SubjectKey;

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

  /** Use `parseCertificate`. */
  constructor(readonly der: Buffer) {
    this.signed = readSigned(der);
    this.fingerprint = hash('sha256', der, 'buffer');
    const fields = this.signed.body.open();
    this.version = (fields.maybe(constructed(0))?.inner().expect(Tag.integer).count() ?? 0) + 1;
    this.serialNumber = fields.next(Tag.integer).integerHex();
    requireSameAlgorithm(this.signed, fields.next());
    this.issuer = new Name(fields.next());
    const validity = fields.next().open();
    this.notBefore = new Date(validity.next().time());
    this.notAfter = new Date(validity.next().time());
    validity.close();
    this.subject = new Name(fields.next());
    this.key = new SubjectKey(fields.next().bytes);
    fields.maybe(primitive(1)); // The unique identifiers have no part in validation.
    fields.maybe(primitive(2));
    const extensions = fields.maybe(constructed(3))?.inner();
    fields.close();
    if (this.version > 3 || (extensions && this.version < 3)) throw new InputError('its version is wrong');

    const list = new Extensions(extensions);
    list.pass(Id.freshestCrl);
    this.basicConstraints = list.read(Id.basicConstraints, readBasicConstraints);
    this.keyUsage = list.read(Id.keyUsage, (value) => value.expect(Tag.bitString).flags());
    this.extendedKeyUsages = list.read(Id.extendedKeyUsage, (value) => value.members().map((id) => id.oid()));
    this.subjectKeyId = list.read(Id.subjectKeyIdentifier, readSubjectKeyId);
    this.authorityKeyId = list.read(Id.authorityKeyIdentifier, readAuthorityKeyId);
    this.altNames = list.read(Id.subjectAltName, readGeneralNames) ?? [];
    this.issuerAltNames = list.read(Id.issuerAltName, readGeneralNames) ?? [];
    this.nameConstraints = list.read(Id.nameConstraints, readNameConstraints);
    this.policies = list.read(Id.certificatePolicies, readPolicies) ?? [];
    this.policyMappings = list.read(Id.policyMappings, readPolicyMappings) ?? [];
    this.policyConstraints = list.read(Id.policyConstraints, readPolicyConstraints);
    this.inhibitAnyPolicy = list.read(Id.inhibitAnyPolicy, (value) => value.expect(Tag.integer).count());
    this.distributionPoints =
      list.read(Id.crlDistributionPoints, (value) => readDistributionPoints(value, this.issuer.key)) ?? [];
    this.unknownCritical = list.unknownCritical();
  }

  /** Throws `InputError` if the key is of a kind that Node cannot use. */
  get publicKey(): KeyObject {
    return this.key.object;
  }

  /** The SHA-256 of the SubjectPublicKeyInfo. It stays the same when the certificate is renewed. */
  get keyFingerprint(): Buffer {
    return Buffer.from(this.key.id, 'hex');
  }
}

export function parseCertificate(bytes: Uint8Array): Certificate {
  requireCertificateSize(bytes);
  // A copy of its own: a view would keep a whole request alive, and change with it.
  const der = Buffer.allocUnsafeSlow(bytes.length);
  der.set(bytes);
  return explaining('not a well-formed certificate', () => new Certificate(der));
}

export function requireCertificateSize({ length }: Uint8Array): void {
  if (length === 0) throw new InputError('a certificate is empty');
  if (length > MAX_CERTIFICATE_BYTES) {
    throw new LimitError(
      `a certificate has ${length} bytes; the limit is ${MAX_CERTIFICATE_BYTES / 1024} KiB`,
    );
  }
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
