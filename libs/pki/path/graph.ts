// Path building (RFC 4158). Names are followed up from the leaf, then signatures down from the roots, so
// only a key that a root vouches for is ever used. What remains is a graph in which every edge is verified.
import { groupBy } from '#libs/pki/trust';
import { type Certificate, MAX_DEPTH, mayHaveIssued, type SubjectKey } from '#libs/pki/x509';
import type { Budget } from './budget';
import type { Fault } from './verdict';

/** A certificate that signatures lead to from a root. */
export interface Link {
  readonly certificate: Certificate;
  /** Its key, with any parameters that it inherits. */
  readonly key: SubjectKey;
  readonly isRoot: boolean;
}

/** Leaf first, root last. */
export type Path = readonly [Link, ...Link[]];

interface Node extends Link {
  readonly issuers: Node[];
  readonly issued: Node[];
  /** Edges to the nearest root, around those that are ruled out or avoided. */
  distance: number;
}

export interface Candidates {
  readonly rootsNamed: (nameKey: string) => readonly Certificate[];
  readonly intermediatesNamed: (nameKey: string) => readonly Certificate[];
}

export class PathGraph {
  private readonly nodes = new Map<Certificate, Node>();
  private readonly ruledOut = new Set<Link>();
  private avoided: ReadonlySet<Link> = new Set();

  constructor(
    private readonly leaf: Certificate,
    private readonly candidates: Candidates,
    private readonly budget: Budget,
  ) {
    if (candidates.rootsNamed(leaf.subject.key).some((root) => root.der.equals(leaf.der))) {
      this.add(leaf, leaf.key, true);
    } else this.verifyDownwards(this.collectUpwards());
  }

  /** Whether signatures lead from a root to the leaf, at whatever depth. */
  get reachesRoot(): boolean {
    return this.nodes.has(this.leaf);
  }

  /** Every path within the depth limit, shortest first; those with only preferred issuers before the rest. */
  *paths(isPreferred: (certificate: Certificate) => boolean): Generator<Path> {
    const start = this.nodes.get(this.leaf);
    if (start === undefined) return;
    const nodes = [...this.nodes.values()];
    const others = new Set<Link>(nodes.filter((node) => node !== start && !isPreferred(node.certificate)));
    const deepest = Math.min(MAX_DEPTH, nodes.length - 1);
    for (const avoided of others.size > 0 ? [others, new Set<Link>()] : [others]) {
      this.avoided = avoided;
      this.measure();
      for (let depth = 0; depth <= deepest; depth++) {
        for (const path of this.extend([start], start, depth)) {
          if (avoided === others || path.some((link) => others.has(link))) yield path;
        }
      }
    }
  }

  /** No further path leads through this certificate, so that one fault is not found again on each of them. */
  ruleOut(link: Link): void {
    this.ruledOut.add(link);
    this.measure();
  }

  /** Follows names as far as they go. `claimed` is a trusted issuer whose signature did not hold. */
  deadEnd(): { trail: Certificate[]; claimed: Certificate | undefined } {
    const trail = [this.leaf];
    for (let last = this.leaf; ;) {
      const named = this.possibleIssuers(last).filter((issuer) => !trail.includes(issuer));
      const claimed = named.find((issuer) => this.nodes.has(issuer));
      const [next] = named;
      if (claimed !== undefined || next === undefined || trail.length > MAX_DEPTH) return { trail, claimed };
      trail.push((last = next));
    }
  }

  private possibleIssuers(issued: Certificate): Certificate[] {
    const { rootsNamed, intermediatesNamed } = this.candidates;
    const named = [...rootsNamed(issued.issuer.key), ...intermediatesNamed(issued.issuer.key)];
    this.budget.spend('steps of path building', named.length);
    return named.filter((issuer) => mayHaveIssued(issuer, issued));
  }

  /** Adds the roots that names lead to, and returns the certificates on the way by their issuer's name. */
  private collectUpwards(): Map<string, Certificate[]> {
    const found = new Set([this.leaf]);
    for (const issued of found) {
      const roots = new Set(this.candidates.rootsNamed(issued.issuer.key));
      for (const issuer of this.possibleIssuers(issued)) {
        if (!roots.has(issuer)) found.add(issuer);
        else if (!this.nodes.has(issuer)) this.add(issuer, issuer.key, true);
      }
    }
    return groupBy(found, ({ issuer }) => issuer.key);
  }

  private verifyDownwards(byIssuerName: ReadonlyMap<string, readonly Certificate[]>): void {
    for (const issuer of this.nodes.values()) {
      if (issuer.certificate === this.leaf) continue;
      for (const issued of byIssuerName.get(issuer.certificate.subject.key) ?? []) {
        if (issued === issuer.certificate || !mayHaveIssued(issuer.certificate, issued)) continue;
        if (!this.budget.verify(issued.signed, issuer.key)) continue;
        const node = this.nodes.get(issued) ?? this.add(issued, issued.key.under(issuer.key), false);
        node.issuers.push(issuer);
        issuer.issued.push(node);
      }
    }
  }

  private add(certificate: Certificate, key: SubjectKey, isRoot: boolean): Node {
    const node = { certificate, key, isRoot, issuers: [], issued: [], distance: Infinity };
    this.nodes.set(certificate, node);
    return node;
  }

  private measure(): void {
    const reached: Node[] = [];
    for (const node of this.nodes.values()) {
      node.distance = node.isRoot && this.isOpen(node) ? 0 : Infinity;
      if (node.distance === 0) reached.push(node);
    }
    for (const issuer of reached) {
      for (const node of issuer.issued) {
        if (node.distance !== Infinity || !this.isOpen(node)) continue;
        node.distance = issuer.distance + 1;
        reached.push(node);
      }
    }
  }

  private isOpen(link: Link): boolean {
    return !this.ruledOut.has(link) && !this.avoided.has(link);
  }

  /** The paths that begin with `path` and have their root at the position `depth`. */
  private *extend(path: Path, last: Node, depth: number): Generator<Path> {
    if (last.isRoot && path.length === depth + 1) yield path;
    this.budget.spend('steps of path building', last.issuers.length);
    for (const issuer of last.issuers) {
      if (!path.every((link) => this.isOpen(link))) return;
      if (path.length + issuer.distance > depth || closesLoop(path, issuer)) continue;
      yield* this.extend([...path, issuer], issuer, depth);
    }
  }
}

/** RFC 4158, 2.4.2: no CA's name and key appear twice. A leaf may still be the twin of its issuer. */
function closesLoop([, ...issuers]: Path, next: Link): boolean {
  return issuers.some(
    ({ key, certificate }) =>
      key.id === next.key.id && certificate.subject.key === next.certificate.subject.key,
  );
}

/** The best path that a search found, with its fault if it has one. */
export interface Outcome {
  readonly path: Path;
  readonly fault: Fault | undefined;
}
