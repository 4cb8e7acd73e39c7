// A forwarder is an HTTPS server. A request counts only if it carries the proof of a secret, and every other
// request gets the same "not found". The proof is bound to its TLS session, so a recorded one is worth
// nothing.
import { createHmac } from 'node:crypto';
import type { TLSSocket } from 'node:tls';

/** Where a forwarder registers with the forwarder-captcha service. */
export const DEFAULT_CAPTCHA_PORT = 6560;

/** GET gives a CascadeList. POST to `/ID` under it joins the two bodies to that cascade's first mix. */
export const CASCADES_PATH = '/v1/cascades';
/** GET, with the proof of the check secret, gives an empty answer. */
export const CHECK_PATH = '/v1/check';
export const MAX_CASCADE_LIST_BYTES = 4 * 1024 * 1024;

/** The names of the refusals are also the values of a metric's label. */
export const STATUS = {
  ok: 200,
  'unknown-cascade': 403,
  'not-found': 404,
  'mix-unreachable': 502,
  full: 503,
} as const;

/** RFC 5705 keeps labels that start so for private use. */
const EXPORTER_LABEL = 'EXPERIMENTAL-mixcascade/v1/forwarder-login';
const EXPORTER_BYTES = 32;

/** The value of the Authorization header on this connection. */
export function loginFor(socket: TLSSocket, secret: Buffer): string {
  const session = socket.exportKeyingMaterial(EXPORTER_BYTES, EXPORTER_LABEL, Buffer.alloc(0));
  return `Bearer ${createHmac('sha256', secret).update(session).digest('base64url')}`;
}
