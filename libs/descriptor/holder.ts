import type { Party } from '#gen/mixcascade/infoservice/v1/listing';
import type { Certificate } from '#libs/pki/x509';
import type { VerifiedCascade } from './cascade';

/** What is needed of each certificate of a path. */
export interface PathStep extends Pick<Certificate, 'keyFingerprint' | 'notAfter'> {
  readonly subject: Partial<Pick<Certificate['subject'], 'commonName' | 'organisation' | 'country'>>;
}

/** A certificate's holder as JSON shows it. */
export interface HolderView {
  readonly id: string;
  readonly name: string;
  readonly operator: { readonly id: string; readonly name: string };
  readonly country: string;
  readonly certificateExpiresAt: string;
}

/**
 * Describes the holder of a validated path, given leaf first and root last. Its operator is the CA just below
 * the root: any below that one are of the operator's own making. A leaf straight under a root is the root's.
 */
export function holderOf(path: readonly PathStep[]): Party {
  const [leaf] = path;
  const operator = path.at(path.length > 2 ? -2 : -1);
  if (leaf === undefined || operator === undefined) throw new RangeError('a validated path cannot be empty');
  return {
    id: leaf.keyFingerprint.toString('hex'),
    name: leaf.subject.commonName ?? '',
    operatorId: operator.keyFingerprint.toString('hex'),
    operatorName: operator.subject.organisation ?? operator.subject.commonName ?? '',
    country: leaf.subject.country ?? operator.subject.country ?? '',
    certificateExpiresAtMs: Math.min(...path.map(({ notAfter }) => notAfter.getTime())),
  };
}

export function holderView({
  id,
  name,
  operatorId,
  operatorName,
  country,
  certificateExpiresAtMs,
}: Party): HolderView {
  const operator = { id: operatorId, name: operatorName };
  return {
    id,
    name,
    operator,
    country,
    certificateExpiresAt: new Date(certificateExpiresAtMs).toISOString(),
  };
}

export function countOperators({ mixes }: VerifiedCascade): number {
  return new Set(mixes.map(({ path }) => holderOf(path).operatorId)).size;
}
