// What forwarders, their users and the captcha service agree on.
export { ALPHABET, BITS_PER_CHARACTER, readAnswer } from './alphabet';
export { bodyStream } from './body-stream';
export { CAPTCHA_FAULTS, CaptchaError, ERROR_TRAILER } from './captcha-error';
export * from './challenge';
export * from './cipher';
export { type Dial, ForwarderClient } from './client';
export * from './invitation';
export { holdsWholeLine, LineError, type LineFault } from './line';
export * from './protocol';
export { mayDial, privateRangesSetting } from './reachable';
export { deriveKey, seal, unseal } from './seal';
