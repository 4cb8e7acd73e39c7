import { TrustStore } from '#libs/pki/trust';
import {
  Certificate,
  DOCUMENT_CLASSES,
  type DocumentClass,
  hasKnownAlgorithm,
  isSelfIssued,
  MAX_DEPTH,
  mayHaveIssued,
  quoted,
  readAlgorithm,
} from '#libs/pki/x509';
import { PathGraph } from './graph';
import { type Verdict, verdictOf } from './verdict';

/** The verdict when no path leads from the leaf to a root of the class that is wanted. */
export function explainNoPath(
  leaf: Certificate,
  graph: PathGraph,
  store: TrustStore,
  wanted: DocumentClass | undefined,
): Verdict {
  if (graph.reachesRoot) {
    const text = `is further from its root than the depth limit of ${MAX_DEPTH}`;
    return verdictOf({ code: 'LIMIT_EXCEEDED', position: 0, text }, [leaf]);
  }
  const { trail, claimed } = graph.deadEnd();
  const position = trail.length - 1;
  const last = trail[position] ?? leaf;
  if (claimed === undefined) {
    return verdictOf({ code: 'NO_TRUSTED_ROOT', position, text: whyUntrusted(last, store, wanted) }, trail);
  }
  const text = hasKnownAlgorithm(last.signed)
    ? `has a signature that does not match the key of ${quoted(claimed.subject)}: it was altered or forged`
    : `is signed with the algorithm ${readAlgorithm(last.signed.algorithm).oid}, which is not supported`;
  return verdictOf({ code: 'VERIFICATION', position, text }, [...trail, claimed]);
}

function whyUntrusted(last: Certificate, store: TrustStore, wanted: DocumentClass | undefined): string {
  const kindOf = (documentClass: DocumentClass | undefined): string =>
    documentClass === undefined ? 'without a class' : `of class ${documentClass}`;
  const others = [undefined, ...DOCUMENT_CLASSES].filter(
    (other) =>
      other !== wanted && store.rootsNamed(last.issuer.key, other).some((root) => mayHaveIssued(root, last)),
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
