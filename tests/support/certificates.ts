// Certificates and CRLs of any shape, sound or not, which `mixcascade pki` would never issue.
import { createPublicKey, type KeyObject } from 'node:crypto';
import { constructed, primitive, Tag } from '#libs/pki/der';
import * as der from '#libs/pki/der/writer';
import { generateKey } from '#libs/pki/issuing';
import * as encode from '#libs/pki/issuing/encode';
import { validatePath, type ValidationOptions } from '#libs/pki/path';
import { TrustStore } from '#libs/pki/trust';
import type { Certificate } from '#libs/pki/x509';
import { DAY_MS, ExtensionId, parseCertificate, parseCrl, SubjectKey } from '#libs/pki/x509';

export interface Made extends Certificate {
  privateKey: KeyObject;
}

interface Shape {
  ca?: boolean;
  pathLength?: number;
  usage?: number;
  privateKey?: KeyObject;
  /** In days from NOW. */
  from?: number;
  until?: number;
  extensions?: Buffer[];
  signature?: encode.Signature;
}

export const NOW = new Date('2030-06-01T00:00:00Z');
export const day = (days: number) => new Date(NOW.getTime() + days * DAY_MS);
export const critical = (oid: string, value: Buffer) => encode.extension(oid, value, { critical: true });

/** Self-signed if it has no issuer. It has key identifiers only if `extensions` holds them. */
export function make(name: string | Buffer, issuer?: Made, shape: Shape = {}): Made {
  const { privateKey = generateKey(), from = -1000, until = 1000, pathLength, usage } = shape;
  const subject = typeof name === 'string' ? encode.encodeName({ commonName: name }) : name;
  const constraints = der.sequence(der.TRUE, pathLength !== undefined && der.integer(pathLength));
  const fields = {
    subject,
    issuer: issuer?.subject.encoded.bytes ?? subject,
    key: SubjectKey.of(createPublicKey(privateKey)),
    notBefore: day(from),
    notAfter: day(until),
    extensions: [
      critical(ExtensionId.basicConstraints, shape.ca ? constraints : der.sequence()),
      ...(usage === undefined ? [] : [critical(ExtensionId.keyUsage, der.flags(usage))]),
      ...(shape.extensions ?? []),
    ],
  };
  const signature = shape.signature ?? encode.signatureWith(issuer?.privateKey ?? privateKey);
  return Object.assign(parseCertificate(encode.encodeCertificate(fields, signature)), { privateKey });
}

export const makeCa = (name: string | Buffer, issuer?: Made, shape: Shape = {}) =>
  make(name, issuer, { ca: true, ...shape });

export const entry = (certificate: Certificate, reason = 0, ...more: Buffer[]) =>
  encode.encodeCrlEntry(certificate.serialNumber, day(-5), reason, ...more);

export function makeCrl(
  issuer: Made,
  entries: Buffer[] = [],
  {
    from = -1,
    until = 10,
    number = 1,
    extensions = [],
    signature = encode.signatureWith(issuer.privateKey),
  } = {},
) {
  const fields = {
    issuer: issuer.subject.encoded.bytes,
    thisUpdate: day(from),
    nextUpdate: day(until),
    entries,
    extensions: [encode.extension(ExtensionId.crlNumber, der.integer(number)), ...extensions],
  };
  return parseCrl(encode.encodeCrl(fields, signature));
}

export const names = {
  email: (text: string) => der.tagged(primitive(1), Buffer.from(text)),
  dns: (text: string) => der.tagged(primitive(2), Buffer.from(text)),
  uri: (text: string) => der.tagged(primitive(6), Buffer.from(text)),
  ip: (...bytes: number[]) => der.tagged(primitive(7), Buffer.from(bytes)),
  directory: (name: Buffer) => der.tagged(constructed(4), name),
  other: (oid: string, text: string) =>
    der.tagged(
      constructed(0),
      der.oid(oid),
      der.tagged(constructed(0), der.tagged(Tag.utf8String, Buffer.from(text))),
    ),
};

export const altNames = (...list: Buffer[]) => critical(ExtensionId.subjectAltName, der.sequence(...list));

export function storeOf(roots: Certificate | Certificate[], documentClass = undefined, crls = []) {
  return new TrustStore(
    [roots].flat().map((certificate) => ({ certificate, documentClass })),
    crls,
  );
}

/** Validates the first certificate at NOW, with the rest as intermediates. */
export function judge(
  roots: Certificate | Certificate[] | TrustStore,
  [leaf, ...bag]: { der: Buffer }[],
  options: ValidationOptions = {},
) {
  const store = roots instanceof TrustStore ? roots : storeOf(roots, options.documentClass);
  return validatePath(store, {
    leaf: leaf.der,
    intermediates: bag.map((each) => each.der),
    at: NOW,
    ...options,
  });
}

/** Such as `REVOCATION@1`, or `valid`. */
export function outcome(...args: Parameters<typeof judge>): string {
  const { valid, code, position } = judge(...args);
  expect(valid).toBe(code === 'NONE');
  return valid ? 'valid' : `${code}@${position}`;
}
