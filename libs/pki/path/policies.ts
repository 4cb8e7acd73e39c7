// Certificate policies: RFC 5280, 6.1.3 (d) to (f), 6.1.4 (a), (b) and (h) to (j), and 6.1.5.
//
// The RFC's tree can grow exponentially (RFC 9618). Only the verdict is needed here, so one level is kept,
// with each policy once, and with it one fact about its ancestors: whether the caller accepts any of them.
import { groupBy } from '#libs/pki/trust';
import { ANY_POLICY, type Certificate, isSelfIssued } from '#libs/pki/x509';
import type { Budget } from './budget';
import type { Path } from './graph';
import type { Fault } from './verdict';

export interface PolicyOptions {
  /** The policies that the caller accepts; any if empty. They bind once an explicit policy is required. */
  readonly policies?: readonly string[];
  readonly requireExplicitPolicy?: boolean;
  readonly inhibitPolicyMapping?: boolean;
  readonly inhibitAnyPolicy?: boolean;
}

/** The policies at one depth, each with whether it stems from one that the caller accepts. */
type Level = Map<string, boolean>;
type Accepts = (policy: string) => boolean;

export function checkPolicies(path: Path, options: PolicyOptions, budget: Budget): Fault | undefined {
  const wanted = new Set(options.policies);
  const accepts: Accepts = (policy) =>
    wanted.size === 0 || wanted.has(ANY_POLICY) || wanted.has(policy) || policy === ANY_POLICY;
  let explicitPolicy = options.requireExplicitPolicy === true ? 0 : Infinity;
  let policyMapping = options.inhibitPolicyMapping === true ? 0 : Infinity;
  let inhibitAnyPolicy = options.inhibitAnyPolicy === true ? 0 : Infinity;
  let level: Level = new Map([[ANY_POLICY, true]]);

  for (const [position, { certificate, isRoot }] of [...path.entries()].reverse()) {
    if (isRoot) continue;
    const { policies, policyMappings, policyConstraints } = certificate;
    budget.spend('comparisons of names and policies', level.size + policies.length + policyMappings.length);
    const fault = (text: string): Fault => ({ code: 'POLICY', position, text });
    const counts = position === 0 || !isSelfIssued(certificate);

    level = descend(level, policies, inhibitAnyPolicy > 0 || !counts, accepts);
    if (explicitPolicy <= 0 && level.size === 0) return fault(NO_POLICY);
    if (position > 0) {
      if (policyMappings.flat().includes(ANY_POLICY)) return fault('maps anyPolicy, which RFC 5280 forbids');
      level = applyMappings(level, certificate, policyMapping > 0, accepts);
    }

    const step = counts ? 1 : 0;
    explicitPolicy = Math.min(explicitPolicy - step, policyConstraints?.requireExplicitPolicy ?? Infinity);
    policyMapping = Math.min(policyMapping - step, policyConstraints?.inhibitPolicyMapping ?? Infinity);
    inhibitAnyPolicy = Math.min(inhibitAnyPolicy - step, certificate.inhibitAnyPolicy ?? Infinity);
  }

  if (explicitPolicy > 0 || [...level.values()].includes(true)) return undefined;
  const text = level.size === 0 ? NO_POLICY : 'was issued under none of the policies that were asked for';
  return { code: 'POLICY', position: 0, text };
}

const NO_POLICY = 'has no policy that its issuers allow, and an explicit policy is required';

/** 6.1.3 (d): from the policies that the issuer expects to those that hold for the certificate. */
function descend(expected: Level, policies: readonly string[], honourAny: boolean, accepts: Accepts): Level {
  const level: Level = new Map(honourAny && policies.includes(ANY_POLICY) ? expected : []);
  for (const policy of policies) {
    const accepted = expected.get(policy) ?? (expected.has(ANY_POLICY) ? accepts(policy) : undefined);
    if (policy !== ANY_POLICY && accepted !== undefined) level.set(policy, accepted);
  }
  return level;
}

/** 6.1.4 (b): from the policies that hold for a CA to those that it expects of the next certificate. */
function applyMappings(
  level: Level,
  { policyMappings }: Certificate,
  allowed: boolean,
  accepts: Accepts,
): Level {
  const mapped = groupBy(policyMappings, ([issuerPolicy]) => issuerPolicy);
  const expected: Level = new Map([...level].filter(([policy]) => !mapped.has(policy)));
  for (const [from, to] of allowed ? policyMappings : []) {
    const accepted = level.get(from) ?? (level.has(ANY_POLICY) ? accepts(from) : undefined);
    if (accepted !== undefined) expected.set(to, accepted || expected.get(to) === true);
  }
  return expected;
}
