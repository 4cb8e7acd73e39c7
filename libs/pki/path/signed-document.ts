import { InputError, printable } from '#libs/input';
import { type Certificate, verifyBytes } from '#libs/pki/x509';
import { checkSigningUsage } from './checks';
import { type Problem, type Verdict, verdictOf } from './verdict';

export interface DocumentSignature {
  readonly label: string;
  readonly body: Uint8Array;
  readonly signature: Uint8Array;
}

export function requireLabel(label: string): void {
  if (label === '' || label.includes('\0'))
    throw new InputError('the label must be text without a zero byte');
}

/** Extends the verdict on a signer's path to a document that it is said to have signed. */
export function checkDocument(onPath: Verdict, document: DocumentSignature): Verdict {
  const [signer] = onPath.path;
  if (!onPath.valid || signer === undefined) return onPath;
  const problem = checkSigningUsage(signer) ?? checkSignature(signer, document);
  return problem === undefined ? onPath : verdictOf({ ...problem, position: 0 }, onPath.path);
}

function checkSignature(
  signer: Certificate,
  { label, body, signature }: DocumentSignature,
): Problem | undefined {
  if (signer.key.isUsable && verifyBytes(signer.publicKey, label, body, signature)) return undefined;
  const text = `did not sign this document under the label "${printable(label)}": it was altered or forged`;
  return { code: 'DOCUMENT_SIGNATURE', text };
}
