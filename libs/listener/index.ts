// Taking TCP connections from callers who may be hostile.
export { FairLimiter } from './fair-limiter';
export { type Listener, sharedByNetwork, startListener } from './listener';
export { networkOf } from './network';
