import type { KeyObject } from 'node:crypto';
import { explaining, InputError, printable, readTextFile, replaceFile } from '#libs/input';
import {
  certificatesToPem,
  type Identity,
  privateKeyToPem,
  readCertificates,
  readInputFile,
  toPem,
  unpack,
} from '#libs/pki/formats';
import * as issue from '#libs/pki/issuing';
import {
  Authority,
  checkedCountry,
  checkedNamePart,
  createRequest,
  readRequest,
  stemOf,
} from '#libs/pki/issuing';
import type { Certificate } from '#libs/pki/x509';
import { DAY_MS, distinct, formatTime, hostsOf, hostValue, mayHaveIssued, quoted } from '#libs/pki/x509';
import type { SettingsOf } from '#libs/settings';
import { integer, list, oneOf, optional, path, required, secret, withDefault } from '#libs/settings';
import { defineCommand, defineGroup, EXIT_YES, print } from '../command';
import { createFiles, type NewFile } from '../new-files';

const MAX_PASSWORD_BYTES = 4096;
const REASONS = [
  'unspecified',
  'key-compromise',
  'ca-compromise',
  'affiliation-changed',
  'superseded',
  'cessation-of-operation',
  'privilege-withdrawn',
] as const;

const { root: rootDays, operator: operatorDays, leaf: leafDays } = issue.DEFAULT_DAYS;
const dayCount = integer(1, 36_500);
const days = optional(
  dayCount,
  `the lifetime: ${rootDays} for a root, ${operatorDays} for an operator, ${leafDays} for a leaf`,
);
const out = optional(path, 'where to write, without the ending; by default after the argument');
const host = list(hostValue({ wildcard: true }), 'the DNS names and IP addresses of a leaf');
const issuerSettings = {
  issuer: required(path, "the CA's certificate, with or without its ending .crt"),
  issuerKey: optional(path, "the CA's key, if it is not beside the certificate and ends in .key"),
};
const newKeySettings = {
  organisation: optional({ placeholder: 'NAME', parse: checkedNamePart }, 'who runs it'),
  country: optional({ placeholder: 'CODE', parse: checkedCountry }, 'where, as two letters'),
  keyType: withDefault(oneOf(issue.KEY_TYPES), 'ed25519', 'the kind of key'),
  out,
};
const crlSettings = {
  ...issuerSettings,
  days: optional(dayCount, "let the CRL run out; the CA's certificates are then refused until the next one"),
};

const root = defineCommand({
  usage: 'root <name>',
  summary: 'Make a root: a key and a self-signed certificate',
  example: 'mixcascade pki root "Example Mix Root" --out ca/mix-root',
  settings: { ...newKeySettings, days },
  async run(settings, [name = '']) {
    return save(issue.issueRoot({ ...settings, ...newSubject(name, settings) }), stemFor(name, settings));
  },
});

const operator = defineCommand({
  usage: 'operator <name>',
  summary: 'Make an operator, a CA for leaves, under a root',
  example:
    'mixcascade pki operator "Acme Mixes" --issuer ca/mix-root --organisation Acme --country DE --out acme',
  settings: { ...issuerSettings, ...newKeySettings, days },
  run: (settings, [name = '']) =>
    asIssuer(settings, (ca) => {
      const identity = issue.issueOperator(ca.identity, { ...settings, ...newSubject(name, settings) });
      return save(identity, stemFor(name, settings), ca);
    }),
});

const leaf = defineCommand({
  usage: 'leaf <name>',
  summary: 'Make the key and certificate of a mix, an InfoService or a TLS peer',
  example: 'mixcascade pki leaf mix-1 --issuer acme --host mix-1.example.org',
  settings: { ...issuerSettings, ...newKeySettings, host, days },
  run: (settings, [name = '']) =>
    asIssuer(settings, (ca) => {
      const options = { ...settings, ...newSubject(name, settings), hosts: settings.host };
      return save(issue.issueLeaf(ca.identity, options), stemFor(name, settings), ca);
    }),
});

const request = defineCommand({
  usage: 'request <name>',
  summary: 'Make a key, and a request for a CA to sign',
  example: 'mixcascade pki request "Acme Mixes" --organisation Acme --country DE --out acme',
  settings: { ...newKeySettings, host },
  async run(settings, [name = '']) {
    const subject = newSubject(name, settings);
    const stem = stemFor(name, settings);
    const der = createRequest(subject.privateKey, { ...settings, ...subject, hosts: settings.host });
    await createFiles([
      keyFile(stem, subject.privateKey),
      { path: `${stem}.csr`, text: toPem('CERTIFICATE REQUEST', der) },
    ]);
    print(`wrote ${stem}.key, which stays with you, and ${stem}.csr, which goes to the CA`);
    print(`  key fingerprint  ${readRequest(der).key.id}`);
    return EXIT_YES;
  },
});

const sign = defineCommand({
  usage: 'sign <request>',
  summary: 'Issue a certificate for a request',
  example: 'mixcascade pki sign acme.csr --issuer ca/mix-root --as operator',
  settings: {
    ...issuerSettings,
    as: required(oneOf(['operator', 'leaf']), 'what the certificate is for'),
    host: list(
      hostValue({ wildcard: true }),
      "a leaf's DNS names and IP addresses, instead of the request's",
    ),
    days,
    out,
  },
  async run(settings, [file = '']) {
    const asked = await readInputFile(file, readRequest);
    if (settings.as === 'operator' && settings.host.length > 0)
      throw new InputError('--host is only for a leaf');
    const hosts = settings.host.length > 0 ? settings.host : asked.hosts;
    return asIssuer(settings, (ca) => {
      const options = { ...asked, hosts, days: settings.days };
      const certificates = issue.certify(ca.identity, settings.as, asked.key, options);
      return save({ certificates }, stemOf(settings.out ?? file), ca);
    });
  },
});

const renew = defineCommand({
  usage: 'renew <certificate>',
  summary: 'Issue a certificate again, for the same key',
  example: 'mixcascade pki renew mix-1.crt --issuer acme',
  settings: {
    ...issuerSettings,
    days,
    out: optional(path, 'write a new file instead of replacing the old one'),
  },
  async run(settings, [file = '']) {
    const [old] = await readInputFile(file, settings.out === undefined ? readReplaceable : readCertificates);
    return asIssuer(settings, async (ca) => {
      const certificates = issue.renew(ca.identity, old, settings);
      if (settings.out !== undefined) return save({ certificates }, stemOf(settings.out), ca, old);
      await ca.record(certificates[0], old);
      await replaceFile(file, certificatesToPem(certificates));
      return report([file], certificates[0], ca);
    });
  },
});

const revoke = defineCommand({
  usage: 'revoke <certificate...>',
  summary: "Put certificates, and all others for the same keys, on their issuer's CRL",
  example: 'mixcascade pki revoke mix-1.crt --issuer acme --reason key-compromise',
  settings: {
    ...crlSettings,
    reason: withDefault(oneOf(REASONS), 'unspecified', "why; superseded spares the key's other certificates"),
  },
  async run(settings, files) {
    return writeCrl(settings, await Promise.all(files.map((file) => readInputFile(file, readRevocable))));
  },
});

const crl = defineCommand({
  usage: 'crl',
  summary: "Write a CA's first CRL, or its next one with the same entries",
  example: 'mixcascade pki crl --issuer acme --days 30',
  settings: crlSettings,
  run: (settings) => writeCrl(settings, []),
});

const importPkcs12 = defineCommand({
  usage: 'import <file>',
  summary: 'Unpack the key and certificates of a PKCS#12 file',
  example: 'mixcascade pki import mix.pfx --password-file password.txt --out mix-1',
  settings: {
    passwordFile: optional(path, 'a file whose first line is the password'),
    password: optional(secret, 'the password; as a flag, other users of the machine can see it'),
    out,
  },
  async run({ password, passwordFile, out }, [file = '']) {
    if (password !== undefined && passwordFile !== undefined) {
      throw new InputError('give either --password or --password-file');
    }
    const text =
      passwordFile &&
      (await explaining('--password-file', () => readTextFile(passwordFile, MAX_PASSWORD_BYTES)));
    const { readPkcs12 } = await import('#libs/pki/pkcs12');
    const identity = await readInputFile(file, (bytes) =>
      readPkcs12(bytes, password ?? text?.split('\n')[0] ?? ''),
    );
    return save(identity, stemOf(out ?? file));
  },
});

export const command = defineGroup(
  {
    usage: 'pki',
    summary: 'Make, renew and revoke keys and certificates',
    example: 'mixcascade pki root "Example Mix Root" --out ca/mix-root',
  },
  [root, operator, leaf, request, sign, renew, revoke, crl, importPkcs12],
);

function asIssuer(
  settings: SettingsOf<typeof issuerSettings>,
  job: (ca: Authority) => Promise<number>,
): Promise<number> {
  return Authority.use(settings.issuer, settings.issuerKey, job);
}

function newSubject(
  name: string,
  { keyType }: { keyType: issue.KeyType },
): { commonName: string; privateKey: KeyObject } {
  return { commonName: checkedNamePart(name.trim()), privateKey: issue.generateKey(keyType) };
}

/** A name never chooses a folder. */
function stemFor(name: string, { out }: { out: string | undefined }): string {
  const fileName = name
    .toLowerCase()
    .replace(/[^\p{L}\p{N}._]+/gu, '-')
    .replace(/^[-.]+|-$/g, '');
  if (out === undefined && fileName === '') throw new InputError('the name makes no file name; give --out');
  if (out === undefined) return fileName;
  return /[/\\]$/.test(out) ? out + fileName : stemOf(out);
}

function keyFile(stem: string, privateKey: KeyObject): NewFile {
  return { path: `${stem}.key`, text: privateKeyToPem(privateKey), secret: true };
}

async function save(
  { privateKey, certificates }: Pick<Identity, 'certificates'> & Partial<Identity>,
  stem: string,
  ca?: Authority,
  renewed?: Certificate,
): Promise<number> {
  if (/[/\\]$/.test(stem)) throw new InputError(`--out: add a file name to ${stem}`);
  const files = [
    ...(privateKey === undefined ? [] : [keyFile(stem, privateKey)]),
    { path: `${stem}.crt`, text: certificatesToPem(certificates) },
  ];
  await createFiles(files, async () => ca?.record(certificates[0], renewed));
  return report(
    files.map((file) => file.path),
    certificates[0],
    ca,
  );
}

function report(paths: readonly string[], certificate: Certificate, ca: Authority | undefined): number {
  const hosts = hostsOf(certificate).join(', ');
  const cutShort = certificate.notAfter.getTime() === ca?.identity.certificates[0].notAfter.getTime();
  print(`wrote ${paths.join(' and ')}`);
  print(`  subject          ${certificate.subject.toString()}`);
  if (hosts !== '') print(`  hosts            ${printable(hosts, Infinity)}`);
  print(
    `  valid until      ${formatTime(certificate.notAfter)}${cutShort ? ', when its issuer expires' : ''}`,
  );
  print(`  key fingerprint  ${certificate.key.id}`);
  return EXIT_YES;
}

/** A file is replaced only if it holds nothing but one certificate and its issuers. */
function readReplaceable(bytes: Buffer): ReturnType<typeof readCertificates> {
  const certificates = readCertificates(bytes);
  const { crls, others } = unpack(bytes);
  if (crls.length + others.length === 0 && isOneChain(certificates)) return certificates;
  throw new InputError('it holds more than a certificate and its issuers, so it is not replaced; give --out');
}

/** Only the first certificate is revoked, so a second leaf would stay valid unnoticed. */
function readRevocable(bytes: Buffer): Certificate {
  const certificates = readCertificates(bytes);
  if (isOneChain(distinct(certificates))) return certificates[0];
  throw new InputError('it holds more than a certificate and its issuers; give each a file, the leaf first');
}

function isOneChain(certificates: readonly Certificate[]): boolean {
  const isIssuer = (each: Certificate): boolean =>
    certificates.some((other) => other !== each && mayHaveIssued(each, other));
  return certificates.slice(1).every(isIssuer);
}

function writeCrl(
  settings: SettingsOf<typeof crlSettings> & { reason?: (typeof REASONS)[number] },
  certificates: readonly Certificate[],
): Promise<number> {
  const nextUpdate = settings.days === undefined ? undefined : new Date(Date.now() + settings.days * DAY_MS);
  return asIssuer(settings, async (ca) => {
    const revoked = await ca.revoke(certificates, { reason: settings.reason, nextUpdate });
    for (const each of revoked) print(`revoked ${quoted(each.subject)}, serial number ${each.serialNumber}`);
    print(`wrote ${ca.crlPath}; it takes effect in each trust store that you copy it into`);
    return EXIT_YES;
  });
}
