import type { Store } from '#libs/database';
import { CaptchaError } from '#libs/forwarding';
import type { Keys } from './keys';

const LIMIT_WINDOW_MS = 10 * 60_000;

/** Counts a use across all replicas, and throws if `who` has had `max` in this window. */
export type Limiter = (purpose: string, who: string, max: number) => Promise<void>;

export function limiter(store: Pick<Store, 'limit' | 'whyNotReady'>, keys: Keys): Limiter {
  return async (purpose, who, max) => {
    // Every request starts here. A replica that knows no entries yet would tell it that there are none.
    if (store.whyNotReady() !== undefined) throw new CaptchaError('try-later', 'the service is starting');
    const key = `forwarder-captcha:${keys.hash('limit', purpose, who)}`;
    const seconds = Math.ceil((await store.limit(key, { max, windowMs: LIMIT_WINDOW_MS })) / 1000);
    if (seconds > 0) throw new CaptchaError('rate-limited', `try again in ${seconds} seconds`, seconds);
  };
}
