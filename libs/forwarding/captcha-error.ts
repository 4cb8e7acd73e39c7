import { status } from '@grpc/grpc-js';

/** The trailer in which the service names an error's cause. */
export const ERROR_TRAILER = 'mixcascade-error';

export const CAPTCHA_FAULTS = {
  'bad-request': { grpc: status.INVALID_ARGUMENT, http: 400 },
  'verification-failed': { grpc: status.FAILED_PRECONDITION, http: 400 },
  'unknown-id': { grpc: status.NOT_FOUND, http: 404 },
  'none-available': { grpc: status.UNAVAILABLE, http: 503 },
  'rate-limited': { grpc: status.RESOURCE_EXHAUSTED, http: 429 },
  'try-later': { grpc: status.UNAVAILABLE, http: 503 },
} as const;

export type CaptchaFault = keyof typeof CAPTCHA_FAULTS;

/** A refusal by the forwarder-captcha service. Its message goes to the caller. */
export class CaptchaError extends Error {
  override readonly name = 'CaptchaError';

  constructor(
    readonly fault: CaptchaFault,
    cause: string,
    readonly retryAfterSeconds?: number,
  ) {
    super(`${fault.replace('-', ' ')}: ${cause}`);
  }
}
