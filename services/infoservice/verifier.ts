import { status } from '@grpc/grpc-js';
import type { SignedDocument } from '#gen/mixcascade/directory/v1/statement';
import type { Party } from '#gen/mixcascade/infoservice/v1/listing';
import type { CertificateSummary, Verdict } from '#gen/mixcascade/validation/v1/validation';
import { DocumentClass } from '#gen/mixcascade/validation/v1/validation';
import type { PathStep, Purpose, VerifiedDocument } from '#libs/descriptor';
import { holderOf, VerificationError } from '#libs/descriptor';
import { InfoServiceError } from '#libs/infoservice-client';
import { InputError, messageOf } from '#libs/input';
import { cachedCertificate, type Certificate } from '#libs/pki/x509';
import type { Logger } from '#libs/telemetry';
import type { CertValidationClient } from '#libs/validation-client';

const CLASSES = { mix: DocumentClass.MIX, infoservice: DocumentClass.INFOSERVICE };

/** Its path holds only the certificates that came with it; `holder` is drawn from the whole path. */
export interface VouchedDocument extends VerifiedDocument {
  readonly holder: Party;
}

/** Has documents checked by cert-validation. */
export class Verifier {
  private fault: string | undefined;

  constructor(
    private readonly client: Pick<CertValidationClient, 'verifyDocument'>,
    private readonly log: Logger,
  ) {}

  /** Throws `VerificationError` for a bad document, and `InfoServiceError` if it cannot tell. */
  async verify(signed: SignedDocument, purpose: Purpose): Promise<VouchedDocument> {
    if (signed.certificates.length === 0) throw new VerificationError('it has no certificate');
    const verdict = await this.ask(signed, purpose);
    if (!verdict.valid) throw new VerificationError(verdict.message);
    const sent = parseAll(signed.certificates);
    const found = verdict.path.map(({ fingerprint }) =>
      sent.find((each) => each.fingerprint.toString('hex') === fingerprint),
    );
    const [leaf, ...issuers] = found;
    if (leaf === undefined || leaf !== sent[0])
      throw new VerificationError("its signer's certificate must come first");
    return {
      signed,
      path: [leaf, ...issuers.flatMap((issuer) => issuer ?? [])],
      holder: holderOf(verdict.path.map((summary, index) => found[index] ?? stepOf(summary))),
    };
  }

  private async ask(document: SignedDocument, { label, documentClass }: Purpose): Promise<Verdict> {
    try {
      const verdict = await this.client.verifyDocument({
        document,
        label,
        options: { documentClass: CLASSES[documentClass] },
      });
      if (this.fault !== undefined) this.log.info('cert-validation answers again');
      this.fault = undefined;
      return verdict;
    } catch (error) {
      // Once for each outage: the message has the time in it.
      if (this.fault === undefined)
        this.log.warn({ cause: messageOf(error) }, 'cert-validation is unavailable');
      this.fault = messageOf(error);
      throw new InfoServiceError(
        status.UNAVAILABLE,
        'cert-validation is unavailable, so nothing can be verified',
      );
    }
  }
}

/** cert-validation reads many forms of certificate, but clients only this one. */
function parseAll(certificates: readonly Buffer[]): Certificate[] {
  try {
    return certificates.map((der) => cachedCertificate(der));
  } catch (error) {
    throw error instanceof InputError ? new VerificationError('each of its certificates must be DER') : error;
  }
}

/** For a certificate that only cert-validation's store holds. */
function stepOf({ subject, keyFingerprint, notAfter = new Date(0) }: CertificateSummary): PathStep {
  return { subject: { commonName: subject }, keyFingerprint: Buffer.from(keyFingerprint, 'hex'), notAfter };
}
