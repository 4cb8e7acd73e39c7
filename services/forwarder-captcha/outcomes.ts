import { Counter, type Registry } from 'prom-client';
import { QuotaError, StoreUnavailableError } from '#libs/database';
import { CaptchaError } from '#libs/forwarding';
import { codeOf } from '#libs/input';
import type { Logger } from '#libs/telemetry';

export type Call = 'register' | 'renew' | 'withdraw' | 'challenge' | 'help';
export type Via = 'grpc' | 'web' | 'mail';

/** Runs one request and counts how it ended. It fails with nothing but a `CaptchaError`. */
export type Attend = <T>(call: Call, via: Via, work: () => Promise<T>) => Promise<T>;

export function attendant(metrics: Registry, log: Logger): Attend {
  const requests = new Counter({
    name: 'mixcascade_forwarder_captcha_requests_total',
    help: 'Requests by how they ended',
    labelNames: ['call', 'via', 'outcome'],
    registers: [metrics],
  });
  const asRefusal = (error: unknown): CaptchaError => {
    if (error instanceof CaptchaError) return error;
    if (error instanceof QuotaError) return new CaptchaError('rate-limited', error.message);
    if (error instanceof StoreUnavailableError) return new CaptchaError('try-later', 'the database is away');
    // The message might hold an address or a mailbox.
    log.error({ cause: codeOf(error) ?? (error as Partial<Error> | undefined)?.name }, 'a request failed');
    return new CaptchaError('try-later', 'the service failed');
  };
  return async (call, via, work) => {
    try {
      const result = await work();
      requests.inc({ call, via, outcome: 'ok' });
      return result;
    } catch (error) {
      const refusal = asRefusal(error);
      requests.inc({ call, via, outcome: refusal.fault });
      throw refusal;
    }
  };
}
