// Certificates as plain data, for the API and for --json.
import { type Certificate, hostsOf, isCa, KeyUsage, nameOfOid, PurposeId } from '#libs/pki/x509';
import { certificatesToPem } from './pem';

export interface CertificateSummary {
  readonly subject: string;
  readonly issuer: string;
  readonly notBefore: Date;
  readonly notAfter: Date;
  readonly fingerprint: string;
  readonly keyFingerprint: string;
}

export interface CertificateDetails {
  readonly summary: CertificateSummary;
  readonly serialNumber: string;
  readonly keyAlgorithm: string;
  readonly ca: boolean;
  readonly pathLength: number | undefined;
  readonly keyUsages: string[];
  readonly extendedKeyUsages: string[];
  readonly hosts: string[];
  readonly policies: string[];
  readonly unknownCriticalExtensions: string[];
  readonly pem: string;
}

const MAX_UINT32 = 0xffff_ffff;

export function summaryOf(certificate: Certificate): CertificateSummary {
  return {
    subject: certificate.subject.toString(),
    issuer: certificate.issuer.toString(),
    notBefore: certificate.notBefore,
    notAfter: certificate.notAfter,
    fingerprint: certificate.fingerprint.toString('hex'),
    keyFingerprint: certificate.key.id,
  };
}

export function detailsOf(certificate: Certificate): CertificateDetails {
  const { keyUsage = 0, extendedKeyUsages = [], basicConstraints } = certificate;
  return {
    summary: summaryOf(certificate),
    serialNumber: certificate.serialNumber,
    keyAlgorithm: certificate.key.algorithm,
    ca: isCa(certificate),
    pathLength: basicConstraints?.pathLength && Math.min(basicConstraints.pathLength, MAX_UINT32),
    keyUsages: Object.entries(KeyUsage).flatMap(([name, bit]) => ((keyUsage & bit) === 0 ? [] : name)),
    extendedKeyUsages: extendedKeyUsages.map((oid) => nameOfOid(PurposeId, oid)),
    hosts: hostsOf(certificate),
    policies: [...certificate.policies],
    unknownCriticalExtensions: [...certificate.unknownCritical],
    pem: certificatesToPem([certificate]),
  };
}
