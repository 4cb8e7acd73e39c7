import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { explaining, InputError } from '#libs/input';
import type { TrustStore } from '#libs/pki/trust';
import type { Crl, DocumentClass } from '#libs/pki/x509';
import {
  cachedCertificate,
  DOCUMENT_CLASSES,
  LimitError,
  MAX_INTERMEDIATES,
  MAX_REQUEST_CRLS,
  Moment,
  parseCertificate,
  parseHost,
  parseOid,
  parsePurpose,
  requireCertificateSize,
} from '#libs/pki/x509';
import type { PolicyOptions } from './policies';
import { REVOCATION_MODES, type RevocationMode } from './revocation';
import { type Demands, PathSearch, type Rules } from './search';
import { refusal, type Verdict } from './verdict';

export interface ValidationOptions extends PolicyOptions {
  /** Only this class's roots count, and the leaf must be a signing certificate and no CA. */
  readonly documentClass?: DocumentClass;
  /** Now, unless given. */
  readonly at?: Date;
  /** Used together with the store's. */
  readonly crls?: readonly Crl[];
  /** `if-available` unless given. */
  readonly revocation?: RevocationMode;
  readonly allowWeak?: boolean;
  readonly allowGrace?: boolean;
  /** A name such as `serverAuth`, or an object identifier. */
  readonly extendedKeyUsage?: string;
  /** A DNS name or IP address that the leaf must be for. */
  readonly host?: string;
}

export interface PathRequest extends ValidationOptions {
  /** DER. */
  readonly leaf: Uint8Array;
  /** DER, in any order. */
  readonly intermediates?: readonly Uint8Array[];
}

interface Remembered {
  readonly verdict: Verdict;
  readonly moment: Moment;
  readonly madeAt: number;
}

export const CACHE_MS = 3 * 60_000;
const CACHE_ENTRIES = 4096;
const CACHE_DER_BYTES = 4 * 1024 * 1024;

const cache = new LRUCache<string, Remembered>({
  max: CACHE_ENTRIES,
  maxSize: CACHE_DER_BYTES,
  sizeCalculation: ({ verdict }) => verdict.path.reduce((sum, { der }) => sum + der.length, 1),
});
const storeIds = new WeakMap<TrustStore, number>();
let nextStoreId = 0;

/**
 * Builds and validates a path as in RFC 5280. Whatever the certificates hold, the result is a verdict;
 * only an option that makes no sense throws `InputError`.
 */
export function validatePath(store: TrustStore, request: PathRequest): Verdict {
  const { leaf, intermediates = [], crls = [] } = request;
  const now = Date.now();
  const time = request.at?.getTime() ?? now;
  if (Number.isNaN(time)) throw new InputError('the time of validation is not a date');
  const [rules, demands] = [rulesOf(request), demandsOf(request)];

  return refusingBadInput(() => {
    requireCounts(intermediates.length, crls.length);
    const hash = createHash('sha256').update(JSON.stringify([idOf(store), rules, demands, crls.length]));
    for (const { fingerprint } of crls) hash.update(fingerprint);
    for (const der of [leaf, ...intermediates]) {
      requireCertificateSize(der);
      hash.update(`${der.length}:`).update(der);
    }
    const key = hash.digest('base64');
    const known = cache.get(key);
    if (known?.moment.agreesWith(time) && now >= known.madeAt && now < known.madeAt + CACHE_MS) {
      return known.verdict;
    }

    const subject = explaining('the leaf', () => parseCertificate(leaf));
    const bag = intermediates
      .filter((der) => !subject.der.equals(der))
      .map((der) => explaining('an intermediate', () => cachedCertificate(der)));
    const moment = new Moment(time);
    const verdict = new PathSearch(store, { intermediates: bag, crls }, rules, moment).judge(
      subject,
      demands,
    );
    Object.freeze(verdict.path);
    cache.set(key, { verdict: Object.freeze(verdict), moment, madeAt: now });
    return verdict;
  });
}

export function requireCounts(intermediates: number, crls: number): void {
  if (intermediates > MAX_INTERMEDIATES) throw new LimitError(`more than ${MAX_INTERMEDIATES} intermediates`);
  if (crls > MAX_REQUEST_CRLS) throw new LimitError(`more than ${MAX_REQUEST_CRLS} CRLs`);
}

/** Turns unreadable or oversized input into a verdict. */
export function refusingBadInput<T>(step: () => T): T | Verdict {
  try {
    return step();
  } catch (error) {
    if (error instanceof LimitError) return refusal('LIMIT_EXCEEDED', `Over a limit: ${error.message}.`);
    if (error instanceof InputError) return refusal('MALFORMED', `Cannot read the input: ${error.message}.`);
    throw error;
  }
}

function rulesOf({ documentClass, revocation, allowWeak, allowGrace }: ValidationOptions): Rules {
  // From plain JavaScript, a misspelt `require` must not pass for the lenient default.
  if (revocation !== undefined && !REVOCATION_MODES.includes(revocation)) {
    throw new InputError(`revocation must be one of ${REVOCATION_MODES.join(', ')}`);
  }
  if (documentClass !== undefined && !DOCUMENT_CLASSES.includes(documentClass)) {
    throw new InputError(`documentClass must be one of ${DOCUMENT_CLASSES.join(', ')}`);
  }
  return {
    documentClass,
    revocation: revocation ?? 'if-available',
    allowWeak: allowWeak === true,
    allowGrace: allowGrace === true,
  };
}

function demandsOf(options: ValidationOptions): Demands {
  const { extendedKeyUsage: purpose, host } = options;
  return {
    signsClass: options.documentClass,
    purpose:
      purpose === undefined ? undefined : explaining('the extended key usage', () => parsePurpose(purpose)),
    host: host === undefined ? undefined : explaining('the host', () => parseHost(host)),
    policies: options.policies?.map((policy) => explaining('a policy', () => parseOid(policy))),
    requireExplicitPolicy: options.requireExplicitPolicy,
    inhibitPolicyMapping: options.inhibitPolicyMapping,
    inhibitAnyPolicy: options.inhibitAnyPolicy,
  };
}

function idOf(store: TrustStore): number {
  const id = storeIds.get(store) ?? nextStoreId++;
  storeIds.set(store, id);
  return id;
}
