// From the API's messages to the library's calls.
import { status } from '@grpc/grpc-js';
import * as api from '#gen/mixcascade/validation/v1/validation';
import { explaining, InputError } from '#libs/input';
import { unpackCertificates, unpackCrls } from '#libs/pki/formats';
import type { RevocationMode, ValidationOptions, Verdict } from '#libs/pki/path';
import { refusingBadInput, requireCounts, validatePath } from '#libs/pki/path';
import type { TrustStore } from '#libs/pki/trust';
import { cachedCrl, DOCUMENT_CLASSES, LimitError, MAX_INTERMEDIATES, MAX_REQUEST_CRLS } from '#libs/pki/x509';
import { storeWithRoots } from './request-roots';

/** A call that is refused with the given status. */
export class CallError extends Error {
  constructor(
    readonly code: status,
    message: string,
  ) {
    super(message);
  }
}

export interface Authority {
  readonly store: TrustStore;
  readonly allowRequestRoots: boolean;
}

/** Room for a system's whole bundle. */
const MAX_REQUEST_ROOTS = 500;
const MAX_POLICIES = 100;
const NO_OPTIONS = api.Options.create();
const MODES: Partial<Record<api.RevocationMode, RevocationMode>> = {
  [api.RevocationMode.UNSPECIFIED]: 'if-available',
  [api.RevocationMode.IF_AVAILABLE]: 'if-available',
  [api.RevocationMode.REQUIRE]: 'require',
  [api.RevocationMode.OFF]: 'off',
};

export function judge(
  { leaf, intermediates, options = NO_OPTIONS }: api.ValidateRequest,
  authority: Authority,
): Verdict {
  const chosen = optionsOf(options);
  if (options.roots.length > 0 && !authority.allowRequestRoots) {
    throw new CallError(
      status.PERMISSION_DENIED,
      'roots in a request need a service with --allow-request-roots',
    );
  }
  const input = refusingBadInput(() => {
    const given = explaining('leaf', () => unpackCertificates(leaf));
    const [first, ...rest] = given.certificates;
    // A CRL that comes in a bundle counts too, so that no revocation is overlooked.
    const { crls } = given;
    const unpackBundle = (bytes: Buffer): Buffer[] => {
      const bundle = unpackCertificates(bytes);
      crls.push(...bundle.crls);
      requireCounts(0, crls.length);
      return bundle.certificates;
    };
    rest.push(...gather('intermediates', intermediates, unpackBundle, MAX_INTERMEDIATES));
    crls.push(...gather('crls', options.crls, unpackCrls, MAX_REQUEST_CRLS));
    requireCounts(rest.length, crls.length);
    const certificatesIn = (bytes: Buffer): Buffer[] => unpackCertificates(bytes).certificates;
    const roots = gather('roots', options.roots, certificatesIn, MAX_REQUEST_ROOTS);
    return {
      leaf: first,
      intermediates: rest,
      crls: crls.map(cachedCrl),
      store:
        roots.length === 0 ? authority.store : storeWithRoots(authority.store, roots, chosen.documentClass),
    };
  });
  return 'valid' in input ? input : validatePath(input.store, Object.assign(chosen, input));
}

function gather(
  field: string,
  inputs: readonly Buffer[],
  unpack: (bytes: Buffer) => Buffer[],
  max: number,
): Buffer[] {
  const found: Buffer[] = [];
  for (const [index, bytes] of inputs.entries()) {
    found.push(...explaining(`${field}[${index}]`, () => unpack(bytes)));
    if (found.length > max) throw new LimitError(`more than ${max} ${field}`);
  }
  return found;
}

function optionsOf(options: api.Options): ValidationOptions {
  const documentClass = DOCUMENT_CLASSES[options.documentClass - 1];
  if (documentClass === undefined && options.documentClass !== api.DocumentClass.UNSPECIFIED) {
    throw new InputError('document_class is not a known class');
  }
  const revocation = MODES[options.revocation];
  if (revocation === undefined) throw new InputError('revocation is not a known mode');
  if (options.policies.length > MAX_POLICIES) throw new InputError(`more than ${MAX_POLICIES} policies`);
  return {
    documentClass,
    revocation,
    at: options.at,
    policies: options.policies,
    requireExplicitPolicy: options.requireExplicitPolicy,
    inhibitPolicyMapping: options.inhibitPolicyMapping,
    inhibitAnyPolicy: options.inhibitAnyPolicy,
    allowWeak: options.allowWeak,
    allowGrace: options.allowGrace,
    extendedKeyUsage: options.extendedKeyUsage === '' ? undefined : options.extendedKeyUsage,
    host: options.host === '' ? undefined : options.host,
  };
}
