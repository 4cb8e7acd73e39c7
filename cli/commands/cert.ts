import { explaining, fileError, InputError, printable, readBounded } from '#libs/input';
import {
  certificatesToPem,
  detailsOf,
  readCrls,
  readInputFile,
  summaryOf,
  unpackCertificates,
  writeCertPathXml,
} from '#libs/pki/formats';
import { CODES, requireCounts, REVOCATION_MODES, validatePath, type Verdict } from '#libs/pki/path';
import { loadTrustStore, trustSettings } from '#libs/pki/trust';
import type { Certificate, Crl, DocumentClass } from '#libs/pki/x509';
import {
  distinct,
  DOCUMENT_CLASSES,
  formatTime,
  hostValue,
  MAX_INPUT_BYTES,
  mayHaveIssued,
  parseCertificate,
  parseCrl,
  parseOid,
  parsePurpose,
} from '#libs/pki/x509';
import { list, oneOf, optional, path, required, toggle, withDefault } from '#libs/settings';
import { defineCommand, defineGroup, EXIT_NO, EXIT_YES, print } from '../command';
import { time } from '../time-value';

const documentClass = oneOf([...DOCUMENT_CLASSES, 'none']);
const json = toggle('print JSON');

const verify = defineCommand({
  usage: 'verify <leaf>',
  summary: "Validate a certificate's path; the file (or - for standard input) may also hold its issuers",
  example: 'mixcascade cert verify mix-1.crt --trust trust --class mix',
  settings: {
    ...trustSettings,
    with: list(path, 'more intermediates, in any order'),
    crl: list(path, "CRLs, used together with the store's"),
    at: optional(time, 'the time of validation instead of now, in UTC unless it names an offset'),
    class: optional(documentClass, "only this class's roots count, and the leaf must be fit to sign"),
    revocation: withDefault(oneOf(REVOCATION_MODES), 'if-available', 'whether CRLs are needed'),
    policy: list({ placeholder: 'OID', parse: parseOid }, 'the acceptable policies, where one is required'),
    requireExplicitPolicy: toggle('the whole path must hold under an acceptable policy'),
    inhibitPolicyMapping: toggle('CAs may not map policies'),
    inhibitAnyPolicy: toggle('anyPolicy stands for nothing'),
    extendedKeyUsage: optional(
      { placeholder: 'USAGE', parse: parsePurpose },
      'such as serverAuth, or an OID',
    ),
    host: optional(hostValue({ wildcard: false }), 'a DNS name or IP address that the leaf must be for'),
    allowWeak: toggle('accept DSA, SHA-1, RSA under 2048 bits and curves under 224 bits'),
    allowGrace: toggle('accept certificates that expired at most 60 days before'),
    json,
  },
  async run(settings, [leafPath = '']) {
    const given = await readBundle(leafPath);
    const [leaf, ...bag] = given.certificates;
    if (bag.some((other) => other.key.id !== leaf.key.id && mayHaveIssued(leaf, other))) {
      warn(
        `only the first certificate in ${leafPath} is judged, and it is another one's issuer; put the leaf first`,
      );
    }
    const { crls } = given;
    for (const file of settings.with) {
      const more = await explaining('--with', () => readBundle(file));
      bag.push(...more.certificates);
      crls.push(...more.crls);
    }
    for (const file of settings.crl)
      crls.push(...(await explaining('--crl', () => readInputFile(file, readCrls))));
    const intermediates = distinct([leaf, ...bag]).slice(1);
    explaining('over a limit', () => requireCounts(intermediates.length, crls.length));
    if (settings.policy.length > 0 && !settings.requireExplicitPolicy) {
      warn('--policy binds only if a CA or --require-explicit-policy demands a policy');
    }

    // Whoever sent a path must not choose its roots, so the class that XML names has no say.
    const chosen = settings.class === 'none' ? undefined : settings.class;
    if (settings.class === undefined && given.documentClass !== undefined) {
      warn(`the XML's certificateType is ignored; for its roots give --class ${given.documentClass}`);
    }
    const verdict = validatePath(await explaining('--trust', () => loadTrustStore(settings.trust)), {
      ...settings,
      leaf: leaf.der,
      intermediates: intermediates.map(({ der }) => der),
      crls,
      documentClass: chosen,
      policies: settings.policy,
    });
    if (settings.json) {
      const path = verdict.path.map(summaryOf);
      print(JSON.stringify({ ...verdict, position: verdict.position ?? null, path, class: chosen ?? null }));
    } else printVerdict(verdict, chosen);
    return verdict.valid ? EXIT_YES : EXIT_NO;
  },
});

const inspect = defineCommand({
  usage: 'inspect <file>',
  summary: 'Show the certificates in a file, without judging them',
  example: 'mixcascade cert inspect mix-1.crt',
  settings: { json },
  async run(settings, [file = '']) {
    const { certificates } = await readBundle(file);
    if (settings.json) print(JSON.stringify({ certificates: certificates.map(detailsOf) }));
    else print(certificates.map(formatDetails).join('\n\n'));
    return EXIT_YES;
  },
});

const convert = defineCommand({
  usage: 'convert <file>',
  summary: "Print the certificates in a file as PEM or as AN.ON's XML",
  example: 'mixcascade cert convert mix-1.crt --to xml --class mix',
  settings: {
    to: required(oneOf(['pem', 'xml']), 'the form to print'),
    class: optional(documentClass, "the XML's certificateType"),
  },
  async run(settings, [file = '']) {
    const { certificates, documentClass: named } = await readBundle(file);
    const chosen = settings.class === 'none' ? undefined : (settings.class ?? named);
    const asXml = (): string => writeCertPathXml(certificates, chosen);
    process.stdout.write(settings.to === 'xml' ? asXml() : certificatesToPem(certificates));
    return EXIT_YES;
  },
});

export const command = defineGroup(
  {
    usage: 'cert',
    summary: 'Validate, show and convert certificates',
    example: 'mixcascade cert verify mix-1.crt --trust trust --class mix',
  },
  [verify, inspect, convert],
);

interface Bundle {
  readonly certificates: [Certificate, ...Certificate[]];
  readonly crls: Crl[];
  readonly documentClass: DocumentClass | undefined;
}

async function readBundle(file: string): Promise<Bundle> {
  const read = (bytes: Buffer): Bundle => {
    const contents = unpackCertificates(bytes);
    const [first, ...rest] = contents.certificates;
    return {
      certificates: [parseCertificate(first), ...rest.map(parseCertificate)],
      crls: contents.crls.map(parseCrl),
      documentClass: contents.documentClass,
    };
  };
  if (file !== '-') return readInputFile(file, read);
  if (process.stdin.isTTY) throw new InputError('standard input is a terminal; name a file, or pipe one in');
  const bytes = await readBounded(process.stdin, MAX_INPUT_BYTES).catch((error: unknown) => {
    throw fileError('read', 'standard input', error);
  });
  return explaining('standard input', () => read(bytes));
}

function warn(text: string): void {
  process.stderr.write(`mixcascade: note: ${text}\n`);
}

function printVerdict(
  { valid, code, position, message, path }: Verdict,
  chosen: DocumentClass | undefined,
): void {
  const scope = chosen === undefined ? '' : ` for class ${chosen}`;
  print(valid ? `valid${scope}` : `not valid${scope}: ${code} (${CODES[code]}) at position ${position ?? 0}`);
  print(message);
  for (const [index, certificate] of path.entries()) {
    print(`\n${formatRows([['position', String(index)], ...summaryRows(certificate)])}`);
  }
}

type Row = readonly [label: string, value: string];

function summaryRows(certificate: Certificate): Row[] {
  const { subject, issuer, notBefore, notAfter, fingerprint, keyFingerprint } = summaryOf(certificate);
  return [
    ['subject', subject],
    ['issuer', issuer],
    ['validity', `${formatTime(notBefore)} to ${formatTime(notAfter)}`],
    ['fingerprint', fingerprint],
    ['key fingerprint', keyFingerprint],
  ];
}

function formatDetails(certificate: Certificate): string {
  const details = detailsOf(certificate);
  const limit = details.pathLength === undefined ? '' : `, path length ${details.pathLength}`;
  return formatRows([
    ...summaryRows(certificate),
    ['serial number', details.serialNumber],
    ['key', details.keyAlgorithm],
    ['CA', details.ca ? `yes${limit}` : 'no'],
    ['usages', [...details.keyUsages, ...details.extendedKeyUsages].join(', ')],
    ['hosts', details.hosts.join(', ')],
    ['policies', details.policies.join(', ')],
    ['unknown critical', details.unknownCriticalExtensions.join(', ')],
  ]);
}

function formatRows(rows: readonly Row[]): string {
  const width = Math.max(...rows.map(([label]) => label.length));
  return rows
    .filter(([, value]) => value !== '')
    .map(([label, value]) => `${label.padEnd(width)}  ${printable(value, Infinity)}`)
    .join('\n');
}
