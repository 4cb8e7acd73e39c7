// Flags and variables, and the plain kinds of value. Addresses and certificates bring their own.
export * from './settings';
export { duration, integer, oneOf, path, secret, size, text, type ValueKind } from './values';
