// Certificates, CRLs, names and keys, parsed but not judged.
export * from './certificate';
export { type Crl, type CrlEntry, parseCrl, REASON_CODES } from './crl';
export { classNamed, classNumber, DOCUMENT_CLASSES, type DocumentClass } from './document-class';
export { ALL_REASONS, type DistributionPoint, Extensions, KeyUsage } from './extensions';
export * from './general-name';
export { formatIp, hostsOf, hostValue, parseHost } from './host';
export { keyFingerprintOf } from './key-fingerprint';
export { signBytes, verifyBytes } from './labelled-signature';
export * from './limits';
export { formatTime, Moment } from './moment';
export { Name } from './name';
export * from './oids';
export { cachedCertificate, cachedCrl } from './parse-cache';
export { hasKnownAlgorithm, readAlgorithm, readSigned, type Signed, usesSha1 } from './signature';
export { SubjectKey } from './subject-key';
