// RFC 5280, 4.2.1.10, applied as in 6.1.3 (b) and (c). A name must satisfy each CA above it, which is the
// same as satisfying the intersection of their permitted subtrees and the union of the excluded ones.
import { isIP } from 'node:net';
import { printable } from '#libs/input';
import { constructed } from '#libs/pki/der';
import type { Certificate, GeneralName } from '#libs/pki/x509';
import {
  AttributeId,
  directoryName,
  formatIp,
  isSelfIssued,
  NameTag,
  quoted,
  valuesOf,
} from '#libs/pki/x509';
import type { Budget } from './budget';
import type { Path } from './graph';
import type { Problem } from './verdict';

/** Whether a name lies in a subtree. Undefined if that cannot be told, which counts against the name. */
type Within = (name: string, base: string, excluding: boolean) => boolean | undefined;

const WITHIN: Partial<Record<number, Within>> = {
  [NameTag.directory]: (name, base) => name.startsWith(base),
  [NameTag.dns]: dnsWithin,
  [NameTag.email]: emailWithin,
  [NameTag.uri]: uriWithin,
  [NameTag.ip]: ipWithin,
};

/** RFC 9598's SmtpUTF8Mailbox: an otherName that begins with the identifier 1.3.6.1.5.5.7.8.9. */
const UTF8_MAILBOX = {
  tag: constructed(0),
  prefix: Buffer.from('06082b06010505070809', 'hex').toString('latin1'),
};

export function checkNameConstraints(path: Path, position: number, budget: Budget): Problem | undefined {
  const certificate = path[position]?.certificate;
  if (certificate === undefined || (position > 0 && isSelfIssued(certificate))) return undefined;
  for (const { certificate: ca } of path.slice(position + 1)) {
    if (ca.nameConstraints === undefined) continue;
    const { permitted, excluded } = ca.nameConstraints;
    const names = namesOf(certificate);
    budget.compare(names, [...permitted, ...excluded]);
    const outside = names.find(({ tag, value }) => {
      const within = WITHIN[tag] ?? (() => undefined);
      const allowed = valuesOf(permitted, tag);
      if (allowed.length > 0 && !allowed.some((base) => within(value, base, false) === true)) return true;
      return valuesOf(excluded, tag).some((base) => within(value, base, true) !== false);
    });
    if (outside === undefined) continue;
    return {
      code: 'NAME_CONSTRAINTS',
      text: `has ${describe(outside)} that ${quoted(ca.subject)} may not issue`,
    };
  }
  return undefined;
}

function namesOf({ subject, altNames }: Certificate): GeneralName[] {
  // A mailbox beyond ASCII is bound by the constraints on mailboxes, and here satisfies none of them.
  const mailboxes = valuesOf(altNames, UTF8_MAILBOX.tag).filter((name) =>
    name.startsWith(UTF8_MAILBOX.prefix),
  );
  const emails = [...subject.values(AttributeId.emailAddress), ...mailboxes.map(() => '')];
  return [
    ...(subject.key === '' ? [] : [directoryName(subject.key)]),
    ...emails.map((value) => ({ tag: NameTag.email, value })),
    ...altNames,
  ];
}

function describe({ tag, value }: GeneralName): string {
  if (tag === NameTag.directory) return 'a distinguished name';
  if (tag === NameTag.ip) return `the address ${printable(formatIp(value))}`;
  return tag in WITHIN && value !== '' ? `the name "${printable(value)}"` : 'a kind of name';
}

/** Lower case, without a final dot. Undefined unless it is a host name. */
function hostName(text: string): string | undefined {
  const name = text.toLowerCase().replace(/\.$/, '');
  return name.length <= 255 && /^[\w*-]+(\.[\w-]+)*$/.test(name) ? name : undefined;
}

/** A base with a leading dot stands for everything below it; one without, for that host alone. */
function hostWithin(text: string, base: string): boolean | undefined {
  const [host, domain] = [hostName(text), hostName(base.replace(/^\./, ''))];
  if (host !== undefined && base === '') return true;
  if (host === undefined || domain === undefined) return undefined;
  return base.startsWith('.') ? host.endsWith(`.${domain}`) : host === domain;
}

function dnsWithin(name: string, base: string, excluding: boolean): boolean | undefined {
  const exact = hostWithin(name, base);
  if (exact !== false || base.startsWith('.')) return exact;
  // A wildcard is excluded as soon as one name that it stands for is.
  const mayMatch = excluding && name.includes('*') && hostWithin(parentOf(base), parentOf(name)) === true;
  return mayMatch || hostWithin(name, `.${base}`);
}

function parentOf(name: string): string {
  return name.slice(name.indexOf('.') + 1);
}

function emailWithin(name: string, base: string): boolean | undefined {
  const [at, baseAt] = [name.lastIndexOf('@'), base.lastIndexOf('@')];
  if (at <= 0) return undefined;
  const mailbox = (address: string, end: number): string => address.slice(0, end).replace(/["\\]/g, '');
  if (baseAt > 0 && mailbox(name, at) !== mailbox(base, baseAt)) return false;
  return hostWithin(name.slice(at + 1), base.slice(baseAt + 1));
}

function uriWithin(name: string, base: string): boolean | undefined {
  const host = /^[a-z][a-z0-9+.-]*:\/\/(?:[^/?#@\\]*@)?([^/?#:@]+)(?::\d*)?(?:[/?#]|$)/i.exec(name)?.[1];
  return host === undefined || isIP(host) !== 0 ? undefined : hostWithin(host, base);
}

/** The base is an address followed by a mask. */
function ipWithin(name: string, base: string): boolean | undefined {
  if (![4, 16].includes(name.length) || ![8, 32].includes(base.length)) return undefined;
  if (base.length !== 2 * name.length) return false;
  return Buffer.from(name, 'latin1').every(
    (byte, index) => ((byte ^ base.charCodeAt(index)) & base.charCodeAt(name.length + index)) === 0,
  );
}
