import { explaining, InputError } from '#libs/input';
import { constructed, type Der, primitive, Tag } from '#libs/pki/der';
import { directoryName, type GeneralName, readGeneralName, readGeneralNames } from './general-name';
import { relativeNameKey } from './name';

export const KeyUsage = {
  digitalSignature: 1 << 0,
  nonRepudiation: 1 << 1,
  keyEncipherment: 1 << 2,
  dataEncipherment: 1 << 3,
  keyAgreement: 1 << 4,
  keyCertSign: 1 << 5,
  cRLSign: 1 << 6,
  encipherOnly: 1 << 7,
  decipherOnly: 1 << 8,
} as const;

/** Bits 1 to 8 of ReasonFlags. Bit 0 is unused. */
export const ALL_REASONS = 0x1fe;

/** A list of extensions that knows which of them nobody has read. */
export class Extensions {
  private readonly unread = new Map<string, { critical: boolean; value: Der }>();

  constructor(list: Der | undefined) {
    for (const extension of list?.each() ?? []) {
      extension.fields((fields) => {
        const oid = fields.next().oid();
        if (this.unread.has(oid)) throw new InputError(`it has the extension ${oid} twice`);
        const critical = fields.maybe(Tag.boolean)?.boolean() ?? false;
        this.unread.set(oid, { critical, value: fields.next(Tag.octetString) });
      });
    }
  }

  read<T>(oid: string, read: (value: Der) => T): T | undefined {
    const extension = this.unread.get(oid);
    if (extension === undefined) return undefined;
    this.unread.delete(oid);
    return explaining(`extension ${oid}`, () => read(extension.value.inner()));
  }

  /** Marks extensions as understood although they have no bearing on validation. */
  pass(...oids: string[]): void {
    for (const oid of oids) this.unread.delete(oid);
  }

  unknownCritical(): string[] {
    return [...this.unread].flatMap(([oid, { critical }]) => (critical ? [oid] : []));
  }
}

export interface BasicConstraints {
  readonly ca: boolean;
  readonly pathLength: number | undefined;
}

export function readBasicConstraints(value: Der): BasicConstraints {
  return value.fields((fields) => ({
    ca: fields.maybe(Tag.boolean)?.boolean() ?? false,
    pathLength: fields.maybe(Tag.integer)?.count(),
  }));
}

export function readSubjectKeyId(value: Der): string {
  return value.expect(Tag.octetString).content.toString('hex');
}

export function readAuthorityKeyId(value: Der): string | undefined {
  return value.open().maybe(primitive(0))?.content.toString('hex');
}

export interface NameConstraints {
  readonly permitted: readonly GeneralName[];
  readonly excluded: readonly GeneralName[];
}

export function readNameConstraints(value: Der): NameConstraints {
  return value.fields((fields) => {
    const subtrees = (tag: number): GeneralName[] => fields.maybe(tag)?.members(tag).map(readSubtree) ?? [];
    return { permitted: subtrees(constructed(0)), excluded: subtrees(constructed(1)) };
  });
}

function readSubtree(subtree: Der): GeneralName {
  return subtree.fields((fields) => {
    const base = readGeneralName(fields.next());
    if ((fields.maybe(primitive(0))?.count() ?? 0) !== 0 || fields.maybe(primitive(1)) !== undefined) {
      throw new InputError('a subtree has a minimum or maximum, which RFC 5280 forbids');
    }
    return base;
  });
}

export function readPolicies(value: Der): string[] {
  return value.members().map((policy) =>
    policy.fields((fields) => {
      const oid = fields.next().oid();
      fields.maybe(Tag.sequence); // Qualifiers are for people to read.
      return oid;
    }),
  );
}

export type PolicyMapping = readonly [issuerPolicy: string, subjectPolicy: string];

export function readPolicyMappings(value: Der): PolicyMapping[] {
  return value.members().map((pair) => pair.fields((fields) => [fields.next().oid(), fields.next().oid()]));
}

export interface PolicyConstraints {
  readonly requireExplicitPolicy: number | undefined;
  readonly inhibitPolicyMapping: number | undefined;
}

export function readPolicyConstraints(value: Der): PolicyConstraints {
  return value.fields((fields) => ({
    requireExplicitPolicy: fields.maybe(primitive(0))?.count(),
    inhibitPolicyMapping: fields.maybe(primitive(1))?.count(),
  }));
}

export interface DistributionPoint {
  readonly names: readonly GeneralName[] | undefined;
  readonly reasons: number;
  readonly crlIssuers: readonly GeneralName[] | undefined;
}

export function readDistributionPoints(value: Der, issuerKey: string): DistributionPoint[] {
  return value.members().map((point) =>
    point.fields((fields) => {
      const name = fields.maybe(constructed(0));
      const reasons = fields.maybe(primitive(1))?.flags() ?? ALL_REASONS;
      const issuers = fields.maybe(constructed(2));
      const crlIssuers = issuers && readGeneralNames(issuers, constructed(2));
      return {
        names: name && readPointNames(name, crlIssuers?.[0]?.value ?? issuerKey),
        reasons,
        crlIssuers,
      };
    }),
  );
}

/** A DistributionPointName is a list of names, or one name relative to the CRL's issuer. */
export function readPointNames(field: Der, crlIssuerKey: string): GeneralName[] {
  const choice = field.inner();
  if (choice.tag === constructed(0)) return readGeneralNames(choice, choice.tag);
  return [directoryName(crlIssuerKey + relativeNameKey(choice.members(constructed(1))))];
}
