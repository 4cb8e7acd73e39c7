import { allowsUsage, Certificate, type Crl, KeyUsage, mayHaveIssued, usesSha1 } from '#libs/pki/x509';
import { Budget } from './budget';
import { type Candidates, type Link, type Outcome, PathGraph } from './graph';
import type { Signer } from './revocation';

/** Finds who signed a CRL, and whether they may. A signer that is not on the path needs one of its own. */
export class CrlSigners {
  /** Those whose paths are being validated. */
  private readonly pending = new Set<Certificate>();

  constructor(
    private readonly candidates: Candidates,
    private readonly budget: Budget,
    private readonly allowWeak: boolean,
    private readonly search: (graph: PathGraph) => Outcome | undefined,
  ) {}

  /** RFC 5280, 6.3.3 (f) and (g). `above` is the path from the subject's issuer to the root. */
  find(crl: Crl, subject: Link, above: readonly Link[]): Signer | undefined {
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
      if (!mayHaveIssued(signer, crl) || this.pending.has(signer)) continue;
      // Any CA can issue a certificate in another's name, so only one on this path may appoint the signer.
      if (!above.some(({ certificate }) => certificate.subject.key === signer.issuer.key)) continue;
      this.pending.add(signer);
      const outcome = this.search(new PathGraph(signer, candidates, this.budget));
      this.pending.delete(signer);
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
    if (!this.allowWeak && usesSha1(crl.signed)) return { flaw: 'has a SHA-1 signature, which is too weak' };
    return { keyId: key.id };
  }
}
