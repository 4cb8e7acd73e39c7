// Addresses and TCP connections. Taking connections from the public is `listener`.
export * from './address';
export { dialTcp } from './dial';
export * from './ip';
export { isLoopback } from './loopback';
export { readHeader } from './read-header';
export { parseServerUrl, type ServerUrl, unescaped } from './server-url';
export { cutOff, splice } from './splice';
