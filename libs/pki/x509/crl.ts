import { createHash } from 'node:crypto';
import { explaining } from '#libs/input';
import { constructed, type Der, primitive, Tag } from '#libs/pki/der';
import { ALL_REASONS, Extensions, readAuthorityKeyId, readPointNames } from './extensions';
import { type GeneralName, NameTag, readGeneralNames, valuesOf } from './general-name';
import { LimitError, MAX_CERTIFICATE_BYTES } from './limits';
import { Name } from './name';
import { ExtensionId } from './oids';
import { readSigned, requireSameAlgorithm, type Signed } from './signature';

/** RFC 5280, 5.3.1. */
export const REASON_CODES = {
  unspecified: 0,
  'key-compromise': 1,
  'ca-compromise': 2,
  'affiliation-changed': 3,
  superseded: 4,
  'cessation-of-operation': 5,
  'certificate-hold': 6,
  'remove-from-crl': 8,
  'privilege-withdrawn': 9,
  'aa-compromise': 10,
} as const;

export interface CrlEntry {
  readonly revokedAt: number;
  readonly reason: number;
}

/** The issuing distribution point: which certificates and reasons a CRL speaks for. */
export interface CrlScope {
  /** Equal for equal scopes. */
  readonly key: string;
  readonly names: readonly GeneralName[] | undefined;
  readonly onlyLeaves: boolean;
  readonly onlyCas: boolean;
  readonly reasons: number;
  readonly indirect: boolean;
  readonly onlyAttributeCertificates: boolean;
}

export interface Crl {
  readonly der: Buffer;
  /** The SHA-256 of `der`. */
  readonly fingerprint: Buffer;
  readonly issuer: Name;
  readonly authorityKeyId: string | undefined;
  readonly thisUpdate: number;
  readonly nextUpdate: number | undefined;
  readonly number: bigint | undefined;
  /** Only a delta CRL has one. */
  readonly baseNumber: bigint | undefined;
  readonly scope: CrlScope;
  /** By the key of the certificate's issuer's name, then by serial number. */
  readonly entries: ReadonlyMap<string, ReadonlyMap<string, CrlEntry>>;
  readonly unknownCritical: string | undefined;
  readonly signed: Signed;
}

const FULL_SCOPE: CrlScope = {
  key: '',
  names: undefined,
  onlyLeaves: false,
  onlyCas: false,
  reasons: ALL_REASONS,
  indirect: false,
  onlyAttributeCertificates: false,
};

export function parseCrl(bytes: Uint8Array): Crl {
  const der = Buffer.allocUnsafeSlow(bytes.length);
  der.set(bytes);
  return explaining('not a well-formed CRL', () => readCrl(der));
}

function readCrl(der: Buffer): Crl {
  const signed = readSigned(der);
  return signed.body.fields((fields) => {
    fields.maybe(Tag.integer);
    requireSameAlgorithm(signed, fields.next());
    const issuer = new Name(small(fields.next()));
    const thisUpdate = fields.next().time();
    const nextUpdate = (fields.maybe(Tag.utcTime) ?? fields.maybe(Tag.generalizedTime))?.time();
    const revoked = fields.maybe(Tag.sequence);
    const extensions = fields.maybe(constructed(0));
    const list = new Extensions(extensions && small(extensions).inner());
    list.pass(ExtensionId.issuerAltName, ExtensionId.freshestCrl);
    const scope = list.read(ExtensionId.issuingDistributionPoint, (value) => readScope(value, issuer));
    const { entries, unknownCritical } = readEntries(revoked, issuer, scope?.indirect ?? false);
    return {
      der,
      fingerprint: createHash('sha256').update(der).digest(),
      issuer,
      authorityKeyId: list.read(ExtensionId.authorityKeyIdentifier, readAuthorityKeyId),
      thisUpdate,
      nextUpdate,
      number: list.read(ExtensionId.crlNumber, readNumber),
      baseNumber: list.read(ExtensionId.deltaCrlIndicator, readNumber),
      scope: scope ?? FULL_SCOPE,
      entries,
      unknownCritical: list.unknownCritical()[0] ?? unknownCritical,
      signed,
    };
  });
}

/** Only the list of entries may be long. */
function small(part: Der): Der {
  if (part.size <= MAX_CERTIFICATE_BYTES) return part;
  throw new LimitError(
    `its issuer, its extensions or an entry is larger than ${MAX_CERTIFICATE_BYTES / 1024} KiB`,
  );
}

function readNumber(value: Der): bigint {
  return value.expect(Tag.integer).unsigned();
}

function readScope(value: Der, issuer: Name): CrlScope {
  return value.fields((fields) => {
    const flag = (tag: number): boolean => fields.maybe(primitive(tag))?.boolean() ?? false;
    const point = fields.maybe(constructed(0));
    return {
      key: value.bytes.toString('hex'),
      names: point && readPointNames(point, issuer.key),
      onlyLeaves: flag(1),
      onlyCas: flag(2),
      reasons: fields.maybe(primitive(3))?.flags() ?? ALL_REASONS,
      indirect: flag(4),
      onlyAttributeCertificates: flag(5),
    };
  });
}

function readEntries(
  revoked: Der | undefined,
  issuer: Name,
  indirect: boolean,
): Pick<Crl, 'entries' | 'unknownCritical'> {
  let current = new Map<string, CrlEntry>();
  const entries = new Map([[issuer.key, current]]);
  let unknownCritical: string | undefined;

  /** Gives the reason. A certificate issuer holds for this entry and those that follow (5.3.3). */
  const readExtensions = (list: Extensions): number | undefined => {
    list.pass(ExtensionId.invalidityDate, ExtensionId.holdInstructionCode);
    const names = indirect ? list.read(ExtensionId.certificateIssuer, readGeneralNames) : undefined;
    if (names !== undefined) {
      const [key = ''] = valuesOf(names, NameTag.directory);
      current = entries.get(key) ?? new Map<string, CrlEntry>();
      entries.set(key, current);
    }
    const reason = list.read(ExtensionId.reasonCode, (value) => value.expect(Tag.enumerated).count());
    unknownCritical ??= list.unknownCritical()[0];
    return reason;
  };

  for (const entry of revoked?.each() ?? []) {
    small(entry).fields((fields) => {
      const serialNumber = fields.next(Tag.integer).integerHex();
      const revokedAt = fields.next().time();
      const extensions = fields.maybe(Tag.sequence);
      const reason = (extensions && readExtensions(new Extensions(extensions))) ?? REASON_CODES.unspecified;
      current.set(serialNumber, { revokedAt, reason });
    });
  }
  return { entries, unknownCritical };
}
