import type { Announcement } from '#gen/mixcascade/directory/v1/announcement';
import { Kind } from '#gen/mixcascade/infoservice/v1/infoservice';

export const MINUTE_MS = 60_000;
/** How far an announcer's clock may be ahead. */
export const MAX_CLOCK_LEAD_MS = 2 * MINUTE_MS;
export const ENTRY_ID = /^[0-9a-f]{64}$/;

export type Subject = Omit<Announcement, 'issuedAtMs' | 'expiresAtMs' | 'certificatesDigest'>;

interface KindRules {
  readonly wire: Kind;
  readonly subject: keyof Subject;
  readonly signerClass: 'mix' | 'infoservice';
  readonly lifetimeMs: number;
  readonly renewAfterMs: number;
}

const LONG_LIVED = { lifetimeMs: 15 * MINUTE_MS, renewAfterMs: 5 * MINUTE_MS };
const SHORT_LIVED = { lifetimeMs: 4 * MINUTE_MS, renewAfterMs: MINUTE_MS };

/** The kinds of entry, by the name that they have in routes, Redis keys, exports and metrics. */
export const KINDS = {
  mixes: { wire: Kind.MIX, subject: 'mix', signerClass: 'mix', ...LONG_LIVED },
  cascades: { wire: Kind.CASCADE, subject: 'cascade', signerClass: 'mix', ...LONG_LIVED },
  infoservices: { wire: Kind.INFOSERVICE, subject: 'infoservice', signerClass: 'infoservice', ...LONG_LIVED },
  statuses: { wire: Kind.STATUS, subject: 'status', signerClass: 'mix', ...SHORT_LIVED },
  'exit-addresses': {
    wire: Kind.EXIT_ADDRESSES,
    subject: 'exitAddresses',
    signerClass: 'mix',
    ...LONG_LIVED,
  },
} as const satisfies Record<string, KindRules>;

export type KindName = keyof typeof KINDS;
export const KIND_NAMES = Object.keys(KINDS) as KindName[];

export function forEachKind<T>(make: (kind: KindName) => T): Record<KindName, T> {
  return Object.fromEntries(KIND_NAMES.map((kind) => [kind, make(kind)])) as Record<KindName, T>;
}
