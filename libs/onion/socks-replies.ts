import type { Refusal } from './message';

/** The SOCKS5 reply (RFC 1928, section 6) for each refusal. Read backwards, the first match counts. */
export const SOCKS_REPLIES: Readonly<Record<Refusal, number>> = {
  failed: 1,
  'not-allowed': 2,
  'network-unreachable': 3,
  'host-unreachable': 4,
  'connection-refused': 5,
  'timed-out': 6,
  'name-not-found': 4,
  busy: 1,
};
