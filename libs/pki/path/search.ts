// One validation: it tries the paths of a PathGraph until one has no fault, and otherwise reports the first
// path's fault that is nearest to the leaf. The root's own validity and constraints count (RFC 5937).
import { groupBy, type TrustStore } from '#libs/pki/trust';
import type { Certificate, Crl, DocumentClass, GeneralName, Moment } from '#libs/pki/x509';
import { distinct } from '#libs/pki/x509';
import { Budget } from './budget';
import * as check from './checks';
import { CrlSigners } from './crl-signers';
import { type Candidates, type Outcome, type Path, PathGraph } from './graph';
import { checkNameConstraints } from './name-constraints';
import { explainNoPath } from './no-path';
import { checkPolicies, type PolicyOptions } from './policies';
import { checkRevocation, type RevocationMode } from './revocation';
import { type Fault, type Problem, validVerdict, type Verdict, verdictOf } from './verdict';

/** What a path must satisfy beyond being sound. A CRL signer's path has no such demands on it. */
export interface Demands extends PolicyOptions {
  readonly signsClass?: DocumentClass;
  readonly purpose?: string;
  readonly host?: GeneralName;
}

export interface Rules {
  readonly documentClass: DocumentClass | undefined;
  readonly revocation: RevocationMode;
  readonly allowWeak: boolean;
  readonly allowGrace: boolean;
}

/** Faults that a certificate has on every path. */
const OWN_FAULTS: readonly Problem['code'][] = [
  'WEAK_ALGORITHM',
  'VALIDITY',
  'VALIDITY_SEVERE',
  'REVOCATION',
  'UNKNOWN_CRITICAL_EXTENSION',
  'BASIC_CONSTRAINTS_IS_CA',
  'BASIC_CONSTRAINTS_IS_NO_CA',
  'KEY_USAGE',
  'EXTENDED_KEY_USAGE',
  'NAME_MISMATCH',
];

const MAX_PATHS = 250;

export class PathSearch {
  private readonly budget = new Budget();
  private readonly candidates: Candidates;
  private readonly crls: ReadonlyMap<string, readonly Crl[]>;
  private readonly crlSigners: CrlSigners;

  constructor(
    private readonly store: TrustStore,
    given: { readonly intermediates: readonly Certificate[]; readonly crls: readonly Crl[] },
    private readonly rules: Rules,
    private readonly moment: Moment,
  ) {
    const rootsNamed = (key: string): readonly Certificate[] => store.rootsNamed(key, rules.documentClass);
    const bag = distinct([...given.intermediates, ...store.intermediates(rules.documentClass)]).filter(
      ({ subject, der }) => !rootsNamed(subject.key).some((root) => root.der.equals(der)),
    );
    const byName = groupBy(bag, ({ subject }) => subject.key);
    this.candidates = { rootsNamed, intermediatesNamed: (key) => byName.get(key) ?? [] };
    this.crls = groupBy(given.crls, ({ issuer }) => issuer.key);
    this.crlSigners = new CrlSigners(this.candidates, this.budget, rules.allowWeak, (graph) =>
      this.search(graph, {}),
    );
  }

  judge(leaf: Certificate, demands: Demands): Verdict {
    const graph = new PathGraph(leaf, this.candidates, this.budget);
    const outcome = this.search(graph, demands);
    if (outcome === undefined) return explainNoPath(leaf, graph, this.store, this.rules.documentClass);
    const path = outcome.path.map(({ certificate }) => certificate);
    return outcome.fault ? verdictOf(outcome.fault, path) : validVerdict(leaf, path, this.moment);
  }

  private search(graph: PathGraph, demands: Demands): Outcome | undefined {
    const isCurrent = (certificate: Certificate): boolean =>
      check.checkValidity(certificate, this.moment, false) === undefined;
    let first: Outcome | undefined;
    let tried = 0;
    for (const path of graph.paths(isCurrent)) {
      // A mesh has more paths than anyone can try. The first one's fault says more than a limit would.
      if (++tried > MAX_PATHS) break;
      this.budget.spend('candidate paths');
      const fault = this.firstFault(path, demands);
      if (fault === undefined) return { path, fault };
      first ??= { path, fault };
      const culprit = path[fault.position];
      if (culprit !== undefined && OWN_FAULTS.includes(fault.code)) graph.ruleOut(culprit);
    }
    return first;
  }

  private firstFault(path: Path, demands: Demands): Fault | undefined {
    const policyFault = checkPolicies(path, demands, this.budget);
    let unknownStatus: Fault | undefined;
    for (const [position, link] of path.entries()) {
      const { certificate } = link;
      const status = this.checkStatus(path, position);
      const problem =
        (this.rules.allowWeak ? undefined : check.checkStrength(link)) ??
        // Before expiry, which a renewal would mend.
        (status?.code === 'REVOCATION' ? status : undefined) ??
        check.checkValidity(certificate, this.moment, this.rules.allowGrace) ??
        check.checkCriticalExtensions(certificate) ??
        (position === 0 ? checkLeaf(certificate, demands) : check.checkIssuer(link)) ??
        check.checkPathLength(path, position) ??
        checkNameConstraints(path, position, this.budget) ??
        (demands.purpose === undefined
          ? undefined
          : check.checkPurpose(certificate, demands.purpose, position === 0)) ??
        (policyFault?.position === position ? policyFault : undefined);
      if (problem !== undefined) return { ...problem, position };
      // Often the mere result of a fault further up, so it is reported only if there is none.
      unknownStatus ??= status && { ...status, position };
    }
    return unknownStatus;
  }

  private checkStatus(path: Path, position: number): Problem | undefined {
    const [link, issuer] = path.slice(position);
    if (link === undefined || issuer === undefined || this.rules.revocation === 'off') return undefined;
    return checkRevocation(link.certificate, issuer.certificate, {
      moment: this.moment,
      required: this.rules.revocation === 'require',
      budget: this.budget,
      crlsBy: (key) => [...this.store.crlsBy(key), ...(this.crls.get(key) ?? [])],
      signerOf: (crl) => this.crlSigners.find(crl, link, path.slice(position + 1)),
    });
  }
}

function checkLeaf(leaf: Certificate, { signsClass, host }: Demands): Problem | undefined {
  return (signsClass && check.checkDocumentSigner(leaf, signsClass)) ?? (host && check.checkHost(leaf, host));
}
