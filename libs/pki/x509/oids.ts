import { InputError } from '#libs/input';

export const AttributeId = {
  CN: '2.5.4.3',
  SN: '2.5.4.4',
  serialNumber: '2.5.4.5',
  C: '2.5.4.6',
  L: '2.5.4.7',
  ST: '2.5.4.8',
  street: '2.5.4.9',
  O: '2.5.4.10',
  OU: '2.5.4.11',
  title: '2.5.4.12',
  GN: '2.5.4.42',
  organizationIdentifier: '2.5.4.97',
  UID: '0.9.2342.19200300.100.1.1',
  DC: '0.9.2342.19200300.100.1.25',
  emailAddress: '1.2.840.113549.1.9.1',
} as const;

export const ExtensionId = {
  subjectKeyIdentifier: '2.5.29.14',
  keyUsage: '2.5.29.15',
  subjectAltName: '2.5.29.17',
  issuerAltName: '2.5.29.18',
  basicConstraints: '2.5.29.19',
  crlNumber: '2.5.29.20',
  reasonCode: '2.5.29.21',
  holdInstructionCode: '2.5.29.23',
  invalidityDate: '2.5.29.24',
  deltaCrlIndicator: '2.5.29.27',
  issuingDistributionPoint: '2.5.29.28',
  certificateIssuer: '2.5.29.29',
  nameConstraints: '2.5.29.30',
  crlDistributionPoints: '2.5.29.31',
  certificatePolicies: '2.5.29.32',
  policyMappings: '2.5.29.33',
  authorityKeyIdentifier: '2.5.29.35',
  policyConstraints: '2.5.29.36',
  extendedKeyUsage: '2.5.29.37',
  freshestCrl: '2.5.29.46',
  inhibitAnyPolicy: '2.5.29.54',
} as const;

export const PurposeId = {
  serverAuth: '1.3.6.1.5.5.7.3.1',
  clientAuth: '1.3.6.1.5.5.7.3.2',
  codeSigning: '1.3.6.1.5.5.7.3.3',
  emailProtection: '1.3.6.1.5.5.7.3.4',
  timeStamping: '1.3.6.1.5.5.7.3.8',
  OCSPSigning: '1.3.6.1.5.5.7.3.9',
  anyExtendedKeyUsage: '2.5.29.37.0',
} as const;

export const AlgorithmId = {
  ed25519: '1.3.101.112',
  ed448: '1.3.101.113',
  ecdsaWithSha256: '1.2.840.10045.4.3.2',
  ecdsaWithSha384: '1.2.840.10045.4.3.3',
  ecdsaWithSha512: '1.2.840.10045.4.3.4',
  sha256WithRsa: '1.2.840.113549.1.1.11',
  rsaPss: '1.2.840.113549.1.1.10',
  mgf1: '1.2.840.113549.1.1.8',
  sha1: '1.3.14.3.2.26',
  dsa: '1.2.840.10040.4.1',
} as const;

export const ANY_POLICY = '2.5.29.32.0';

/** The name that a table gives an identifier, or else the identifier. */
export function nameOfOid(table: Readonly<Record<string, string>>, oid: string): string {
  return Object.keys(table).find((name) => table[name] === oid) ?? oid;
}

export function parseOid(text: string): string {
  const oid = text.trim();
  if (oid.toLowerCase() === 'anypolicy') return ANY_POLICY;
  if (oid.length <= 256 && /^[0-2](\.(0|[1-9]\d*))+$/.test(oid)) return oid;
  throw new InputError('it must be an object identifier such as 2.23.140.1.2.1');
}

/** Takes a name in any spelling, such as `serverAuth` or `server-auth`, or an object identifier. */
export function parsePurpose(text: string): string {
  const name = text.replace(/[\s_-]/g, '').toLowerCase();
  const known = Object.entries(PurposeId).find(([key]) => key.toLowerCase() === name);
  if (known !== undefined) return known[1];
  if (/^\d/.test(name)) return parseOid(text);
  throw new InputError(`it must be an object identifier or one of ${Object.keys(PurposeId).join(', ')}`);
}
