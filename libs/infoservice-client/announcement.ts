import { createHash } from 'node:crypto';
import { isIP } from 'node:net';
import { Announcement } from '#gen/mixcascade/directory/v1/announcement';
import { SignedDocument } from '#gen/mixcascade/directory/v1/statement';
import type { Purpose, VerifiedCascade, VerifiedDocument } from '#libs/descriptor';
import {
  assembleCascade,
  check,
  readStatement,
  signDocument,
  STATEMENT_PURPOSE,
  VerificationError,
  verifyDocument,
} from '#libs/descriptor';
import { formatAddress, parseAddress } from '#libs/net';
import { MAX_MIXES } from '#libs/onion';
import type { Identity } from '#libs/pki/formats';
import type { TrustStore } from '#libs/pki/trust';
import { MAX_INTERMEDIATES } from '#libs/pki/x509';
import { ENTRY_ID, KIND_NAMES, type KindName, KINDS, type Subject } from './kinds';
import { MAX_LOAD_SAMPLES } from './load';

const ANNOUNCEMENT_LABEL = 'mixcascade/v1/announcement';
/** The largest descriptor with its announcer's certificates. */
export const MAX_ANNOUNCEMENT_BYTES = 96 * 1024;
export const MAX_INFOSERVICE_ADDRESSES = 8;
const MAX_EXIT_ADDRESSES = 64;
/** The longest name that DNS allows, and a port. */
const MAX_ADDRESS_LENGTH = 259;

/** An announcement of the right form. Nothing in it is to be believed yet. */
export interface ClaimedAnnouncement {
  readonly kind: KindName;
  readonly body: Announcement;
  /** What must be verified: the announcement itself, then the statements in it. */
  readonly documents: readonly { readonly signed: SignedDocument; readonly purpose: Purpose }[];
}

export interface VerifiedAnnouncement {
  readonly kind: KindName;
  readonly id: string;
  readonly body: Announcement;
  readonly signer: VerifiedDocument;
  readonly cascade?: VerifiedCascade;
  /** No later than that of the statements in it. */
  readonly expiresAtMs: number;
}

export function signAnnouncement(
  identity: Identity,
  subject: Subject,
  times: Pick<Announcement, 'issuedAtMs' | 'expiresAtMs'>,
): SignedDocument {
  const certificatesDigest = sha256(identity.certificates.map(({ der }) => der));
  const body = Announcement.encode({ ...subject, ...times, certificatesDigest }).finish();
  return signDocument(identity, ANNOUNCEMENT_LABEL, body);
}

export function relayIdOf({ body }: SignedDocument): Buffer {
  return sha256([body]);
}

/** Makes every check that needs no signature, so that rubbish costs little. */
export function readAnnouncement(signed: SignedDocument): ClaimedAnnouncement {
  checkCertificateCount(signed);
  const size = SignedDocument.encode(signed).finish().length;
  check(size <= MAX_ANNOUNCEMENT_BYTES, `it is larger than ${MAX_ANNOUNCEMENT_BYTES} bytes`);
  const body = decodeBody(signed.body);
  const [kind, ...others] = KIND_NAMES.filter((name) => body[KINDS[name].subject] !== undefined);
  check(kind !== undefined && others.length === 0, 'it must have exactly one subject of a known kind');
  const { lifetimeMs, signerClass } = KINDS[kind];
  check(body.expiresAtMs <= body.issuedAtMs + lifetimeMs, `it may last ${lifetimeMs / 1000} s at most`);
  check(body.certificatesDigest.equals(sha256(signed.certificates)), 'it names other certificates');
  checkDetails(body);

  const statements = body.cascade?.statements ?? (body.mix === undefined ? [] : [body.mix]);
  check(statements.length <= MAX_MIXES, `a cascade has ${MAX_MIXES} mixes at most`);
  statements.forEach(checkCertificateCount);
  const documents = [
    { signed, purpose: { label: ANNOUNCEMENT_LABEL, documentClass: signerClass } },
    ...statements.map((statement) => ({ signed: statement, purpose: STATEMENT_PURPOSE })),
  ];
  return { kind, body, documents };
}

/** For a caller that has had each of `claimed.documents` verified. Checks that the signer may say this. */
export function assembleAnnouncement(
  { kind, body }: ClaimedAnnouncement,
  [signer, ...statements]: readonly VerifiedDocument[],
  now: number,
): VerifiedAnnouncement {
  check(signer !== undefined, 'it is not signed');
  const key = signer.path[0].keyFingerprint;
  const verified = { kind, id: key.toString('hex'), body, signer, expiresAtMs: body.expiresAtMs };
  const [first] = statements;
  if (kind === 'cascades') {
    const cascade = assembleCascade(statements, now);
    check(cascade.mixes[0].statement.keyFingerprint.equals(key), 'only its first mix may announce a cascade');
    return {
      ...verified,
      id: cascade.id,
      cascade,
      expiresAtMs: Math.min(body.expiresAtMs, cascade.expiresAt),
    };
  }
  if (first === undefined) return verified;
  const { statement } = readStatement(first, now);
  check(statement.keyFingerprint.equals(key), 'a mix may announce only its own statement');
  return { ...verified, expiresAtMs: Math.min(body.expiresAtMs, statement.expiresAtMs) };
}

/** Checks all but the announcement's age, which is the InfoService's business: its clock is better kept. */
export function verifyAnnouncement(
  signed: SignedDocument,
  trust: TrustStore,
  now: number,
): VerifiedAnnouncement {
  const claimed = readAnnouncement(signed);
  const documents = claimed.documents.map((document) =>
    verifyDocument(document.signed, document.purpose, trust, now),
  );
  return assembleAnnouncement(claimed, documents, now);
}

/** An empty one is two bytes on the wire and a hundred in memory, for as long as the check takes. */
function checkCertificateCount({ certificates }: SignedDocument): void {
  check(certificates.length <= 1 + MAX_INTERMEDIATES, 'it has too many certificates');
}

function checkDetails({ infoservice, status, exitAddresses }: Announcement): void {
  const [addresses, exits] = [infoservice?.addresses ?? [], exitAddresses?.addresses ?? []];
  check(
    addresses.length <= MAX_INFOSERVICE_ADDRESSES && addresses.every(isAddress),
    `an InfoService has up to ${MAX_INFOSERVICE_ADDRESSES} addresses, each as HOST:PORT`,
  );
  check(
    exits.length <= MAX_EXIT_ADDRESSES && exits.every((text) => isIP(text) !== 0 && !text.includes('%')),
    `an exit has up to ${MAX_EXIT_ADDRESSES} IP addresses`,
  );
  if (status === undefined) return;
  check(ENTRY_ID.test(status.cascadeId), "the cascade's id is malformed");
  check(status.recent.length <= MAX_LOAD_SAMPLES, `a status has up to ${MAX_LOAD_SAMPLES} samples`);
}

function isAddress(text: string): boolean {
  try {
    return text.length <= MAX_ADDRESS_LENGTH && formatAddress(parseAddress(text)) === text;
  } catch {
    return false;
  }
}

function decodeBody(body: Buffer): Announcement {
  try {
    return Announcement.decode(body);
  } catch {
    throw new VerificationError('it is not an announcement');
  }
}

function sha256(parts: readonly Uint8Array[]): Buffer {
  return parts.reduce((hash, part) => hash.update(part), createHash('sha256')).digest();
}
