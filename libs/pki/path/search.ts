// One validation: it tries the paths of a PathGraph until one has no fault, and otherwise reports the first
// path's fault that is nearest to the leaf. The root's own validity and constraints count (RFC 5937).
import { groupBy, type TrustStore } from '#libs/pki/trust';
import {
  allowsUsage,
  type Certificate,
  type Crl,
  distinct,
  DOCUMENT_CLASSES,
  type DocumentClass,
  formatTime,
  type GeneralName,
  GRACE_DAYS,
  hasKnownAlgorithm,
  isSelfIssued,
  KeyUsage,
  MAX_DEPTH,
  mayHaveIssued,
  type Moment,
  quoted,
  readAlgorithm,
  usesSha1,
} from '#libs/pki/x509';
import { Budget } from './budget';
import * as check from './checks';
import { type Candidates, type Link, type Path, PathGraph } from './graph';
import { checkNameConstraints } from './name-constraints';
import { checkPolicies, type PolicyOptions } from './policies';
import { checkRevocation, type RevocationMode, type Signer } from './revocation';
import type { Fault, Problem, Verdict } from './verdict';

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

interface Outcome {
  readonly path: Path;
  readonly fault: Fault | undefined;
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

export class Validation {
  private readonly budget = new Budget();
  private readonly candidates: Candidates;
  private readonly crls: ReadonlyMap<string, readonly Crl[]>;
  /** The CRL signers whose paths are being validated. */
  private readonly pendingSigners = new Set<Certificate>();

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
  }

  judge(leaf: Certificate, demands: Demands): Verdict {
    const graph = new PathGraph(leaf, this.candidates, this.budget);
    const outcome = this.search(graph, demands);
    if (outcome === undefined) return this.explainNoPath(leaf, graph);
    const path = outcome.path.map(({ certificate }) => certificate);
    if (outcome.fault !== undefined) return verdictOf(outcome.fault, path);

    const expired = path.find(({ notAfter }) => this.moment.isAfter(notAfter.getTime()));
    const message =
      expired === undefined
        ? `The certificate ${quoted(leaf.subject)} is valid.`
        : `The path is accepted within the ${GRACE_DAYS} days of grace: the certificate ` +
          `${quoted(expired.subject)} expired on ${formatTime(expired.notAfter)}. Renew it.`;
    return {
      valid: true,
      code: 'NONE',
      position: undefined,
      message,
      path,
      graceUsed: expired !== undefined,
    };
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
      signerOf: (crl) => this.signerOf(crl, link, path.slice(position + 1)),
    });
  }

  /** RFC 5280, 6.3.3 (f) and (g). `above` is the path from the subject's issuer to the root. */
  private signerOf(crl: Crl, subject: Link, above: readonly Link[]): Signer | undefined {
    const hasSigned = ({ certificate, key }: Link): boolean =>
      mayHaveIssued(certificate, crl) && this.budget.verify(crl.signed, key);
    const onPath = above.find(hasSigned);
    if (onPath !== undefined) return this.entitled(onPath, crl);
    // A CA may name the subject itself as the issuer of the CRL that covers it.
    if (crl.issuer.key !== subject.certificate.issuer.key && hasSigned(subject))
      return this.entitled(subject, crl);

    const root = above.at(-1)?.certificate;
    const candidates: Candidates = {
      ...this.candidates,
      rootsNamed: (key) => (root?.subject.key === key ? [root] : []),
    };
    let flawed: Signer | undefined;
    for (const signer of this.candidates.intermediatesNamed(crl.issuer.key)) {
      if (!mayHaveIssued(signer, crl) || this.pendingSigners.has(signer)) continue;
      // Any CA can issue a certificate in another's name, so only one on this path may appoint the signer.
      if (!above.some(({ certificate }) => certificate.subject.key === signer.issuer.key)) continue;
      this.pendingSigners.add(signer);
      const outcome = this.search(new PathGraph(signer, candidates, this.budget), {});
      this.pendingSigners.delete(signer);
      if (outcome === undefined || !hasSigned(outcome.path[0])) continue;
      const result = outcome.fault
        ? { flaw: `has a signer whose own path is not valid (${outcome.fault.code})` }
        : this.entitled(outcome.path[0], crl);
      if ('keyId' in result) return result;
      flawed ??= result;
    }
    return flawed;
  }

  private entitled({ certificate, key }: Link, crl: Crl): Signer {
    if (!allowsUsage(certificate, KeyUsage.cRLSign))
      return { flaw: 'has a signer without the key usage cRLSign' };
    if (!this.rules.allowWeak && usesSha1(crl.signed))
      return { flaw: 'has a SHA-1 signature, which is too weak' };
    return { keyId: key.id };
  }

  private explainNoPath(leaf: Certificate, graph: PathGraph): Verdict {
    if (graph.reachesRoot) {
      const text = `is further from its root than the depth limit of ${MAX_DEPTH}`;
      return verdictOf({ code: 'LIMIT_EXCEEDED', position: 0, text }, [leaf]);
    }
    const { trail, claimed } = graph.deadEnd();
    const position = trail.length - 1;
    const last = trail[position] ?? leaf;
    if (claimed === undefined) {
      return verdictOf({ code: 'NO_TRUSTED_ROOT', position, text: this.whyUntrusted(last) }, trail);
    }
    const text = hasKnownAlgorithm(last.signed)
      ? `has a signature that does not match the key of ${quoted(claimed.subject)}: it was altered or forged`
      : `is signed with the algorithm ${readAlgorithm(last.signed.algorithm).oid}, which is not supported`;
    return verdictOf({ code: 'VERIFICATION', position, text }, [...trail, claimed]);
  }

  private whyUntrusted(last: Certificate): string {
    const kindOf = (documentClass: DocumentClass | undefined): string =>
      documentClass === undefined ? 'without a class' : `of class ${documentClass}`;
    const wanted = this.rules.documentClass;
    const others = [undefined, ...DOCUMENT_CLASSES].filter(
      (other) =>
        other !== wanted &&
        this.store.rootsNamed(last.issuer.key, other).some((root) => mayHaveIssued(root, last)),
    );
    const issuer = quoted(last.issuer);
    if (others.length > 0) {
      return `leads to ${issuer}, which is a root ${kindOf(others[0])}, but one ${kindOf(wanted)} is needed`;
    }
    const trusted = wanted === undefined ? 'a trusted root' : `a trusted root ${kindOf(wanted)}`;
    return isSelfIssued(last)
      ? `names itself as its issuer and is not ${trusted}. Add it to the trust store if you trust it`
      : `was issued by ${issuer}, which is not ${trusted} and leads to none. Supply the missing certificate`;
  }
}

function checkLeaf(leaf: Certificate, { signsClass, host }: Demands): Problem | undefined {
  return (signsClass && check.checkDocumentSigner(leaf, signsClass)) ?? (host && check.checkHost(leaf, host));
}

export function verdictOf({ code, position, text }: Fault, path: readonly Certificate[]): Verdict {
  const subject = path[position]?.subject;
  const message = `The certificate ${subject ? `${quoted(subject)} ` : ''}${text}.`;
  return { valid: false, code, position, message, path, graceUsed: false };
}
