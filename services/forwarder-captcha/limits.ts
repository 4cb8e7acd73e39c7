import type { RateLimit, Store } from '../../libs/database/database';
import { CaptchaError } from '../../libs/forwarding/captcha-error';
import type { Keys } from './keys';

export const LIMIT_WINDOW_MS = 10 * 60_000;

/** Counts a use across all replicas, and throws if `who` has had `max` in this window. */
export type Limiter = (purpose: string, who: string, max: RateLimit['max']) => Promise<void>;

export function limiter(store: Pick<Store, 'limit'>, keys: Keys): Limiter {
  return async (purpose, who, max) => {
    const key = `forwarder-captcha:${keys.hash('limit', purpose, who)}`;
    const seconds = Math.ceil((await store.limit(key, { max, windowMs: LIMIT_WINDOW_MS })) / 1000);
    if (seconds > 0) throw new CaptchaError('rate-limited', `try again in ${seconds} seconds`, seconds);
  };
}
