// What the package exports of this library. All of it is described in docs/validation-api.md.
export * as validationApi from '../../gen/mixcascade/validation/v1/validation';
export type { Certificate } from './certificate';
export { CertValidationClient, type CertValidationClientOptions } from './client';
export { type Identity, loadIdentity } from './identity';
export { readCertificates, readCrls } from './input';
export { loadTrustStore, type TrustStore } from './trust-store';
export { type PathRequest, validatePath } from './validate';
export type { Verdict } from './verdict';
