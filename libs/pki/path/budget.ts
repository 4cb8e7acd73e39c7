import { type GeneralName, LimitError, type Signed, type SubjectKey } from '#libs/pki/x509';

/**
 * Each leaves room for a full bag of twins, and together they keep a hostile bag to a fraction of a second.
 */
const ALLOWANCES = {
  'signature checks': 400,
  'candidate paths': 400,
  'steps of path building': 200_000,
  'comparisons of names and policies': 1_000_000,
};

/** The work that one validation may do, the paths of its CRLs' signers included. */
export class Budget {
  private readonly left = { ...ALLOWANCES };
  private readonly failures = new Map<Signed, Set<string>>();

  spend(kind: keyof typeof ALLOWANCES, amount = 1): void {
    this.left[kind] -= amount;
    if (this.left[kind] < 0) throw new LimitError(`validation needs more than ${ALLOWANCES[kind]} ${kind}`);
  }

  /** Pays for comparing each of some names with each of the others. Long names cost more. */
  compare(some: readonly GeneralName[], others: readonly GeneralName[]): void {
    const weigh = (names: readonly GeneralName[]): number =>
      names.reduce((sum, { value }) => sum + 1 + Math.floor(value.length / 64), 1);
    this.spend('comparisons of names and policies', weigh(some) * weigh(others));
  }

  verify(signed: Signed, key: SubjectKey): boolean {
    if (key.isKnownToHaveSigned(signed)) return true;
    if (this.failures.get(signed)?.has(key.id) === true) return false;
    this.spend('signature checks');
    if (key.hasSigned(signed)) return true;
    this.failures.set(signed, (this.failures.get(signed) ?? new Set<string>()).add(key.id));
    return false;
  }
}
