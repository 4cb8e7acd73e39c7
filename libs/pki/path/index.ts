// Path validation as in RFC 5280. It reads no file and fetches nothing.
export { REVOCATION_MODES, type RevocationMode } from './revocation';
export { checkDocument, requireLabel } from './signed-document';
export { presentedBy } from './tls-peer';
export * from './validate';
export { type Code, CODES, type Verdict } from './verdict';
