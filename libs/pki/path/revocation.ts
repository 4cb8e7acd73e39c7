// RFC 5280, 6.3. The letters in comments are the steps of 6.3.3.
import { groupBy } from '#libs/pki/trust';
import type { Certificate, Crl, CrlEntry, DistributionPoint, Moment } from '#libs/pki/x509';
import {
  ALL_REASONS,
  directoryName,
  formatTime,
  isCa,
  mayHaveIssued,
  NameTag,
  quoted,
  REASON_CODES,
  shareName,
  valuesOf,
} from '#libs/pki/x509';
import type { Budget } from './budget';
import type { Problem } from './verdict';

export const REVOCATION_MODES = ['if-available', 'require', 'off'] as const;
export type RevocationMode = (typeof REVOCATION_MODES)[number];

/** The key that signed a CRL with the right to do so, or why there is none. */
export type Signer = { readonly keyId: string } | { readonly flaw: string };

export interface RevocationContext {
  readonly moment: Moment;
  readonly budget: Budget;
  readonly required: boolean;
  readonly crlsBy: (nameKey: string) => readonly Crl[];
  /** Steps (f) and (g). Undefined if the CRL is signed by a key that is not at hand. */
  readonly signerOf: (crl: Crl) => Signer | undefined;
}

/** What the CRLs of one signer and scope say. With neither field, they vouch for the certificate. */
interface Status {
  readonly entry?: CrlEntry;
  readonly flaw?: string;
}

export function checkRevocation(
  certificate: Certificate,
  issuer: Certificate,
  context: RevocationContext,
): Problem | undefined {
  const { moment } = context;
  const inScope = crlsInScope(certificate, context);
  if (inScope.size === 0 && !context.required) return undefined;
  const flaws: string[] = [];
  const authentic: { crl: Crl; reasons: number; series: string }[] = [];
  for (const [crl, reasons] of inScope) {
    const signer = context.signerOf(crl);
    const flaw = `the CRL of ${quoted(crl.issuer)}`;
    if (signer === undefined) {
      // A namesake's CRL says nothing about this issuer, but one that claims the issuer's key is damaged.
      if (mayHaveIssued(issuer, crl)) flaws.push(`${flaw} has a signature that does not match`);
      else if (crl.issuer.key !== certificate.issuer.key || lists(crl, certificate)) {
        flaws.push(`${flaw} is signed by a key whose certificate is missing`);
      }
    } else if ('flaw' in signer) flaws.push(`${flaw} ${signer.flaw}`);
    else authentic.push({ crl, reasons, series: `${signer.keyId} ${crl.scope.key} ${crl.issuer.key}` });
  }

  // Every series is asked, so that a second CRL can add a revocation but never hide one.
  let covered = 0;
  for (const members of groupBy(authentic, ({ series }) => series).values()) {
    const crls = members.map(({ crl }) => crl);
    const status = statusIn(crls, certificate, moment);
    if (status?.entry !== undefined) return revoked(status.entry);
    if (status?.flaw !== undefined) flaws.push(status.flaw);
    else if (status !== undefined) covered |= members[0]?.reasons ?? 0;
  }

  if (covered === ALL_REASONS || (!context.required && flaws.length === 0)) return undefined;
  const lack = covered === 0 ? 'there is no current CRL for it' : 'its CRLs cover only some reasons';
  const cause = flaws[0] ?? lack;
  return {
    code: 'REVOCATION_UNKNOWN',
    text: `may have been revoked: ${cause}. Get a current CRL from ${quoted(certificate.issuer)}`,
  };
}

/** Steps (b) and (d): the CRLs that speak for a certificate, each with the reasons that it covers. */
function crlsInScope(certificate: Certificate, { crlsBy, budget }: RevocationContext): Map<Crl, number> {
  const issuerNames = [directoryName(certificate.issuer.key), ...certificate.issuerAltNames];
  const implied: DistributionPoint = { names: issuerNames, reasons: ALL_REASONS, crlIssuers: undefined };
  const inScope = new Map<Crl, number>();
  for (const { names, reasons, crlIssuers } of [...certificate.distributionPoints, implied]) {
    const issuerKeys = crlIssuers ? valuesOf(crlIssuers, NameTag.directory) : [certificate.issuer.key];
    budget.compare(crlIssuers ?? [], []);
    for (const crl of [...new Set(issuerKeys)].flatMap(crlsBy)) {
      const { scope } = crl;
      budget.compare(scope.names ?? [], names ?? crlIssuers ?? []);
      if (crlIssuers !== undefined && !scope.indirect) continue;
      if (scope.onlyAttributeCertificates || (isCa(certificate) ? scope.onlyLeaves : scope.onlyCas)) continue;
      if (scope.names !== undefined && !shareName(scope.names, names ?? crlIssuers ?? [])) continue;
      inScope.set(crl, (inScope.get(crl) ?? 0) | (reasons & scope.reasons & ALL_REASONS));
    }
  }
  return inScope;
}

/** Steps (a), (c) and (i) to (k). Undefined if the series has nothing to say about that time. */
function statusIn(series: readonly Crl[], certificate: Certificate, moment: Moment): Status | undefined {
  const entryIn = (crl: Crl | undefined): CrlEntry | undefined =>
    crl?.entries.get(certificate.issuer.key)?.get(certificate.serialNumber);
  const isRemoval = (entry: CrlEntry): boolean => entry.reason === REASON_CODES['remove-from-crl'];

  // A CRL from after the time of validation cannot vouch, but it tells what was revoked by then.
  const byAge = groupBy(series.toSorted(newestFirst), (crl) => moment.isBefore(crl.thisUpdate));
  for (const entry of (byAge.get(true) ?? []).map(entryIn)) {
    if (entry && !isRemoval(entry) && !moment.isBefore(entry.revokedAt)) return { entry };
  }
  const issued = byAge.get(false) ?? [];
  const [newest] = issued;
  if (newest === undefined) return undefined;

  const base = issued.find((crl) => crl.baseNumber === undefined);
  const delta = issued.find((crl) => base !== undefined && updates(crl, base));
  // Only a hold can be lifted. Any other revocation stands, whichever CRL of the series has it.
  const isFinal = (entry: CrlEntry | undefined): boolean =>
    entry !== undefined && !isRemoval(entry) && entry.reason !== REASON_CODES['certificate-hold'];
  const entry = issued.map(entryIn).find(isFinal) ?? entryIn(delta) ?? entryIn(base) ?? entryIn(newest);
  if (entry !== undefined && !isRemoval(entry)) return { entry };

  const flawed = (text: string): Status => ({ flaw: `the CRL of ${quoted(newest.issuer)} ${text}` });
  if (base === undefined) return flawed('is a delta, and its base is missing');
  const unknown = base.unknownCritical ?? delta?.unknownCritical;
  if (unknown !== undefined) return flawed(`has the unknown critical extension ${unknown}`);
  const lapse = Math.max(base.nextUpdate ?? Infinity, delta ? (delta.nextUpdate ?? Infinity) : -Infinity);
  return moment.isAfter(lapse) ? flawed(`ran out on ${formatTime(lapse)}`) : {};
}

function lists(crl: Crl, { issuer, serialNumber }: Certificate): boolean {
  return crl.entries.get(issuer.key)?.has(serialNumber) === true;
}

/** 5.2.4. */
function updates({ baseNumber, number }: Crl, base: Crl): boolean {
  if (baseNumber === undefined || number === undefined || base.number === undefined) return false;
  return baseNumber <= base.number && base.number < number;
}

function newestFirst(a: Crl, b: Crl): number {
  const byNumber = a.number !== undefined && b.number !== undefined ? Number(b.number - a.number) : 0;
  return byNumber || b.thisUpdate - a.thisUpdate;
}

function revoked({ revokedAt, reason }: CrlEntry): Problem {
  const [name = `reason ${reason}`] = Object.entries(REASON_CODES).find(([, code]) => code === reason) ?? [];
  return {
    code: 'REVOCATION',
    text: `was revoked on ${formatTime(revokedAt)} (${name}). Its owner needs a new certificate`,
  };
}
