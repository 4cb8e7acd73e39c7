// Taking TCP connections from callers who may be hostile.
export { Crowd } from './fair-limiter';
export { openDoor } from './listener';
export { partyAt, partyOf } from './network';
export { readProxyHeader } from './proxy-protocol';
