// Certificate requests (PKCS#10, RFC 2986), so that a key never has to leave its owner.
import { createPublicKey, type KeyObject } from 'node:crypto';
import { explaining, InputError } from '#libs/input';
import * as der from '#libs/pki/der';
import { constructed, type Der, Tag } from '#libs/pki/der';
import { fromBase64, looksLikeDer, looseText, pemBlocks } from '#libs/pki/formats';
import {
  ExtensionId,
  Extensions,
  hostsOf,
  Name,
  parseHost,
  readGeneralNames,
  readSigned,
  type Signed,
  SubjectKey,
} from '#libs/pki/x509';
import { altNamesExtension, encodeName, encodeSigned, signatureWith, type SubjectName } from './encode';

const EXTENSION_REQUEST = '1.2.840.113549.1.9.14';

/** All that a request can ask for. What its holder may do is the signer's choice. */
export interface RequestedName extends SubjectName {
  readonly hosts?: readonly string[];
}

export function createRequest(privateKey: KeyObject, name: RequestedName): Buffer {
  const hosts = (name.hosts ?? []).map((host) => parseHost(host, { wildcard: true }));
  const attribute =
    hosts.length > 0 &&
    der.sequence(der.oid(EXTENSION_REQUEST), der.tagged(Tag.set, der.sequence(altNamesExtension(hosts))));
  const body = der.sequence(
    der.integer(0),
    encodeName(name),
    SubjectKey.of(createPublicKey(privateKey)).der,
    der.tagged(constructed(0), attribute),
  );
  return encodeSigned(body, signatureWith(privateKey));
}

/** Reads a request, and checks that its sender holds the key. */
export function readRequest(bytes: Buffer): RequestedName & { readonly key: SubjectKey } {
  const { signed, subject, key, hosts } = explaining('not a certificate request', () => parse(derIn(bytes)));
  if (!key.hasSigned(signed)) throw new InputError("the request's signature does not match its key");
  const { commonName, organisation, country } = subject;
  if (commonName === undefined) throw new InputError('the request has no common name (CN)');
  // A revocation knows a key by the hash of its encoding, so the sender must not choose that.
  const { canonical } = key;
  if (canonical === undefined) {
    const kind = key.object.asymmetricKeyDetails?.namedCurve ?? key.algorithm;
    throw new InputError(
      `the request's ${kind} key cannot be certified; use Ed25519, Ed448, P-256, P-384 or RSA`,
    );
  }
  return { commonName, organisation, country, hosts, key: canonical };
}

function derIn(bytes: Buffer): Buffer {
  if (looksLikeDer(bytes)) return bytes;
  const text = looseText(bytes);
  const blocks = pemBlocks(text).filter(({ label }) => label.endsWith('CERTIFICATE REQUEST'));
  if (blocks.length > 1) throw new InputError('it holds several');
  const decoded = fromBase64(blocks[0]?.body ?? text);
  if (decoded === undefined) throw new InputError('it has no CERTIFICATE REQUEST block');
  return decoded;
}

function parse(bytes: Buffer): { signed: Signed; subject: Name; key: SubjectKey; hosts: string[] } {
  const signed = readSigned(bytes);
  return signed.body.fields((fields) => {
    fields.next(Tag.integer);
    const subject = new Name(fields.next());
    const key = new SubjectKey(fields.next().bytes);
    const attributes = [...(fields.maybe(constructed(0))?.each(constructed(0)) ?? [])];
    return { signed, subject, key, hosts: attributes.flatMap(hostsIn) };
  });
}

function hostsIn(attribute: Der): string[] {
  return attribute.fields((fields) => {
    const [type, values] = [fields.next().oid(), fields.next(Tag.set)];
    if (type !== EXTENSION_REQUEST) return [];
    const altNames = new Extensions(values.inner()).read(ExtensionId.subjectAltName, readGeneralNames);
    return hostsOf({ altNames: altNames ?? [] });
  });
}
