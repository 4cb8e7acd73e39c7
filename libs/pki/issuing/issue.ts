// The project's own certificates: a root issues operators, and an operator issues leaves.
import { createPublicKey, generateKeyPairSync, type KeyObject } from 'node:crypto';
import { InputError } from '#libs/input';
import * as der from '#libs/pki/der';
import { constructed, Der } from '#libs/pki/der';
import type { Identity } from '#libs/pki/formats';
import type { Certificate, Crl } from '#libs/pki/x509';
import {
  allowsUsage,
  DAY_MS,
  ExtensionId,
  formatTime,
  isCa,
  isSelfIssued,
  KeyUsage,
  parseCertificate,
  parseCrl,
  parseHost,
  PurposeId,
  quoted,
  REASON_CODES,
  SubjectKey,
} from '#libs/pki/x509';
import {
  altNamesExtension,
  authorityKeyIdExtension,
  encodeCertificate,
  encodeCrl,
  encodeCrlEntry,
  encodeName,
  extension,
  keyIdOf,
  signatureWith,
  type SubjectName,
} from './encode';

export const KEY_TYPES = ['ed25519', 'ed448', 'p256', 'p384', 'rsa'] as const;
export type KeyType = (typeof KEY_TYPES)[number];
export type Role = 'root' | 'operator' | 'leaf';

export const DEFAULT_DAYS: Readonly<Record<Role, number>> = { root: 7305, operator: 1826, leaf: 365 };
/** What is issued now must be valid on a machine whose clock is a little behind. */
const BACKDATE_MS = 10 * 60_000;
const RSA_BITS = 3072;
/** RFC 5280, 4.1.2.5. */
const NEVER = new Date('9999-12-31T23:59:59Z');

export interface Period {
  /** A few minutes ago, unless given. */
  readonly notBefore?: Date;
  /** Unless given: after `days`, or when the issuer expires if that is sooner. */
  readonly notAfter?: Date;
  readonly days?: number;
}

export interface CertificateOptions extends SubjectName, Period {
  /** DNS names and IP addresses, for a leaf. */
  readonly hosts?: readonly string[];
}

export interface IssueOptions extends CertificateOptions {
  /** A new Ed25519 key, unless given. */
  readonly privateKey?: KeyObject;
}

export function generateKey(type: KeyType = 'ed25519'): KeyObject {
  if (type === 'ed25519') return generateKeyPairSync('ed25519').privateKey;
  if (type === 'ed448') return generateKeyPairSync('ed448').privateKey;
  if (type === 'rsa') return generateKeyPairSync('rsa', { modulusLength: RSA_BITS }).privateKey;
  return generateKeyPairSync('ec', { namedCurve: type === 'p256' ? 'P-256' : 'P-384' }).privateKey;
}

export function issueRoot({ privateKey = generateKey(), ...options }: IssueOptions): Identity {
  const [subject, key] = [encodeName(options), SubjectKey.of(createPublicKey(privateKey))];
  const extensions = extensionsFor('root', key, []);
  const fields = { issuer: subject, subject, key, extensions, ...periodOf(options, DEFAULT_DAYS.root) };
  return {
    privateKey,
    certificates: [parseCertificate(encodeCertificate(fields, signatureWith(privateKey)))],
  };
}

export function issueOperator(
  root: Identity,
  { privateKey = generateKey(), ...options }: IssueOptions,
): Identity {
  return {
    privateKey,
    certificates: certify(root, 'operator', SubjectKey.of(createPublicKey(privateKey)), options),
  };
}

/** For a mix, an InfoService or a TLS peer. */
export function issueLeaf(
  issuer: Identity,
  { privateKey = generateKey(), ...options }: IssueOptions,
): Identity {
  return {
    privateKey,
    certificates: certify(issuer, 'leaf', SubjectKey.of(createPublicKey(privateKey)), options),
  };
}

/** Issues a certificate for a public key, and returns it with its issuers below the root. */
export function certify(
  issuer: Identity,
  role: 'operator' | 'leaf',
  key: SubjectKey,
  options: CertificateOptions,
): Identity['certificates'] {
  const [ca] = issuer.certificates;
  if (role === 'operator' && ca.basicConstraints?.pathLength === 0) {
    throw new InputError(`${quoted(ca.subject)} may issue only leaves; an operator needs a root`);
  }
  const inherited = role === 'leaf' && !isSelfIssued(ca) ? ca.subject : undefined;
  const subject = encodeName({
    commonName: options.commonName,
    organisation: options.organisation ?? inherited?.organisation,
    country: options.country ?? inherited?.country,
  });
  const extensions = extensionsFor(role, key, options.hosts ?? []);
  return issueUnder(issuer, { subject, key, extensions }, periodOf(options, DEFAULT_DAYS[role], ca));
}

/** The same key, name and extensions, for a new period. A root renews itself. */
export function renew(issuer: Identity, old: Certificate, period: Period = {}): Identity['certificates'] {
  const [ca] = issuer.certificates;
  requireIssuedBy(ca, old);
  const isRoot = old.key.id === ca.key.id;
  const role = isRoot ? 'root' : isCa(old) ? 'operator' : 'leaf';
  const list = [...old.signed.body.each()].find(({ tag }) => tag === constructed(3));
  const extensions = [...(list?.inner().each() ?? [])]
    .filter(({ content }) => Der.at(content, 0).oid() !== ExtensionId.authorityKeyIdentifier)
    .map(({ bytes }) => bytes);
  const fields = { subject: old.subject.encoded.bytes, key: old.key, extensions };
  return issueUnder(issuer, fields, periodOf(period, DEFAULT_DAYS[role], isRoot ? undefined : ca));
}

export interface CrlOptions {
  readonly revoke?: readonly Certificate[];
  readonly reason?: keyof typeof REASON_CODES;
  /** The issuer's last CRL, whose entries are kept. */
  readonly previous?: Crl;
  readonly thisUpdate?: Date;
  /** Past this time all of the issuer's certificates are refused. Never, unless given. */
  readonly nextUpdate?: Date;
}

export function issueCrl(issuer: Identity, options: CrlOptions = {}): Crl {
  const { revoke = [], reason = 'unspecified', previous, thisUpdate = backdated() } = options;
  const [ca] = issuer.certificates;
  if (!allowsUsage(ca, KeyUsage.cRLSign)) throw new InputError(`${quoted(ca.subject)} may not sign CRLs`);
  if (
    previous !== undefined &&
    (previous.issuer.key !== ca.subject.key || !ca.key.hasSigned(previous.signed))
  ) {
    throw new InputError(`the CRL so far was not signed by ${quoted(ca.subject)}`);
  }
  if (previous !== undefined && (previous.scope.key !== '' || previous.baseNumber !== undefined)) {
    throw new InputError('the CRL so far is a partial or delta CRL, which cannot be continued here');
  }
  const entries = new Map(previous?.entries.get(ca.subject.key));
  for (const certificate of revoke) {
    requireIssuedBy(ca, certificate);
    if (certificate.key.id === ca.key.id && isSelfIssued(certificate)) {
      throw new InputError('a root cannot be revoked; take it out of every trust store');
    }
    const revokedAt = entries.get(certificate.serialNumber)?.revokedAt;
    // A second revocation must not blur or soften the first one's reason.
    if (revokedAt !== undefined && reason === 'superseded') continue;
    if (entries.get(certificate.serialNumber)?.reason === REASON_CODES['key-compromise']) continue;
    const entry = { revokedAt: revokedAt ?? thisUpdate.getTime(), reason: REASON_CODES[reason] };
    entries.set(certificate.serialNumber, entry);
  }
  const fields = {
    issuer: ca.subject.encoded.bytes,
    thisUpdate,
    nextUpdate: options.nextUpdate ?? NEVER,
    entries: [...entries].map(([serial, entry]) =>
      encodeCrlEntry(serial, new Date(entry.revokedAt), entry.reason),
    ),
    extensions: [
      authorityKeyIdOf(ca),
      extension(ExtensionId.crlNumber, der.integer((previous?.number ?? 0n) + 1n)),
    ],
  };
  return parseCrl(encodeCrl(fields, signatureWith(issuer.privateKey)));
}

function requireIssuedBy(ca: Certificate, certificate: Certificate): void {
  if (certificate.issuer.key === ca.subject.key && ca.key.hasSigned(certificate.signed)) return;
  throw new InputError(`${quoted(certificate.subject)} was not issued by ${quoted(ca.subject)}`);
}

function issueUnder(
  issuer: Identity,
  fields: { subject: Buffer; key: SubjectKey; extensions: readonly Buffer[] },
  period: { notBefore: Date; notAfter: Date },
): Identity['certificates'] {
  const [ca] = issuer.certificates;
  if (!isCa(ca) || !allowsUsage(ca, KeyUsage.keyCertSign)) {
    throw new InputError(`${quoted(ca.subject)} is not a CA, so it cannot issue certificates`);
  }
  const { weakness } = fields.key;
  if (weakness !== undefined)
    throw new InputError(`the certificate would have ${weakness}, which is too weak`);
  const extensions = [...fields.extensions, authorityKeyIdOf(ca)];
  const all = { ...fields, ...period, extensions, issuer: ca.subject.encoded.bytes };
  const certificate = parseCertificate(encodeCertificate(all, signatureWith(issuer.privateKey)));
  if (isSelfIssued(certificate) && certificate.key.id !== ca.key.id) {
    throw new InputError(`the name must differ from the issuer's, ${quoted(ca.subject)}`);
  }
  return [certificate, ...issuer.certificates.filter((each) => !isSelfIssued(each))];
}

function authorityKeyIdOf({ subjectKeyId, key }: Certificate): Buffer {
  return authorityKeyIdExtension(
    subjectKeyId === undefined ? keyIdOf(key) : Buffer.from(subjectKeyId, 'hex'),
  );
}

function extensionsFor(role: Role, key: SubjectKey, hosts: readonly string[]): Buffer[] {
  const isLeaf = role === 'leaf';
  const constraints = der.sequence(!isLeaf && der.TRUE, role === 'operator' && der.integer(0));
  const usage = isLeaf ? KeyUsage.digitalSignature : KeyUsage.keyCertSign | KeyUsage.cRLSign;
  const purposes = der.sequence(der.oid(PurposeId.serverAuth), der.oid(PurposeId.clientAuth));
  const names = isLeaf ? hosts.map((host) => parseHost(host, { wildcard: true })) : [];
  return [
    extension(ExtensionId.basicConstraints, constraints, { critical: true }),
    extension(ExtensionId.keyUsage, der.flags(usage), { critical: true }),
    extension(ExtensionId.subjectKeyIdentifier, der.octetString(keyIdOf(key))),
    ...(isLeaf ? [extension(ExtensionId.extendedKeyUsage, purposes)] : []),
    ...(names.length > 0 ? [altNamesExtension(names)] : []),
  ];
}

function periodOf(
  period: Period,
  defaultDays: number,
  ca?: Certificate,
): { notBefore: Date; notAfter: Date } {
  const { notBefore = backdated(), days = defaultDays } = period;
  if (period.notAfter !== undefined) return { notBefore, notAfter: period.notAfter };
  if (ca !== undefined && ca.notAfter.getTime() < Date.now()) {
    throw new InputError(`${quoted(ca.subject)} expired on ${formatTime(ca.notAfter)}; renew it first`);
  }
  return {
    notBefore,
    notAfter: new Date(Math.min(Date.now() + days * DAY_MS, ca?.notAfter.getTime() ?? Infinity)),
  };
}

function backdated(): Date {
  return new Date(Date.now() - BACKDATE_MS);
}
