// What the package exports. All of it is described in docs/api.md and docs/validation-api.md.
export * as validationApi from '#gen/mixcascade/validation/v1/validation';
export type { Certificate } from '#libs/pki/x509';
export { CertValidationClient, type CertValidationClientOptions } from '#libs/validation-client';
export { type Identity, loadIdentity, readCertificates, readCrls } from '#libs/pki/formats';
export { loadTrustStore, type TrustStore } from '#libs/pki/trust';
export { type PathRequest, validatePath, type Verdict } from '#libs/pki/path';
export { CascadeError } from '#services/client/errors';
export {
  type CascadeClient,
  type CascadeStatus,
  connect,
  type ConnectOptions,
} from '#services/client/library';
export type { CohortStatus } from '#services/client/session/session';
