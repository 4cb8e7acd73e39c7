// Rates, retries and time-outs.
export { Backoff } from './backoff';
export { withTimeout } from './timeout';
export { type BucketLimits, TokenBucket } from './token-bucket';
