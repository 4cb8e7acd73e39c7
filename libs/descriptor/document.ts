import type { SignedDocument } from '#gen/mixcascade/directory/v1/statement';
import type { Identity } from '#libs/pki/formats';
import { validatePath } from '#libs/pki/path';
import type { TrustStore } from '#libs/pki/trust';
import { type Certificate, signBytes, verifyBytes } from '#libs/pki/x509';

/** A signed document, or a cascade made of them, is not acceptable. The message gives the cause. */
export class VerificationError extends Error {
  override readonly name = 'VerificationError';
}

/** A document whose signature and certificate path have been checked. */
export interface VerifiedDocument {
  readonly signed: SignedDocument;
  /** The signer's certificate, then its issuers in order. */
  readonly path: readonly [Certificate, ...Certificate[]];
}

/** What a document must be signed for, and by which class of certificate. */
export interface Purpose {
  readonly label: string;
  readonly documentClass: 'mix' | 'infoservice';
}

export function check(holds: boolean, fault: string): asserts holds {
  if (!holds) throw new VerificationError(fault);
}

export function signDocument(identity: Identity, label: string, body: Uint8Array): SignedDocument {
  return {
    body: Buffer.from(body),
    signature: signBytes(identity.privateKey, label, body),
    certificates: identity.certificates.map((certificate) => Buffer.from(certificate.der)),
  };
}

export function verifyDocument(
  signed: SignedDocument,
  purpose: Purpose,
  trust: TrustStore,
  now: number,
): VerifiedDocument {
  const [leaf, ...intermediates] = signed.certificates;
  if (leaf === undefined) throw new VerificationError('it has no certificate');
  const { documentClass, label } = purpose;
  const verdict = validatePath(trust, { leaf, intermediates, documentClass, at: new Date(now) });
  const [signer, ...issuers] = verdict.path;
  if (!verdict.valid || signer === undefined) {
    throw new VerificationError(`its certificate is not valid: ${verdict.message}`);
  }
  if (!verifyBytes(signer.publicKey, label, signed.body, signed.signature)) {
    throw new VerificationError('its signature does not match: it was altered, or signed with another key');
  }
  return { signed, path: [signer, ...issuers] };
}
