// Where a request wants to go: RFC 9112, section 3.2.
import { isIPv6 } from 'node:net';
import { type Address, parseAddress } from '#libs/net';
import type { RequestHead } from './head';

export interface Target {
  readonly address: Address;
  /** As it was written, for `Host`. */
  readonly authority: string;
  readonly path: string;
}

const HTTP_PORT = 80;
/** A name has at most 253 characters, of up to four bytes each. Converting a longer one is slow. */
const MAX_AUTHORITY_BYTES = 1024;

export function plainTarget({ method, target }: RequestHead): Target | undefined {
  // The path goes on exactly as it came. A URL parser would tidy it.
  const [, authority, path = ''] =
    /^http:\/\/(?:[^/?#@]*@)?([^/?#@]+)([/?][^#]*)?(?:#|$)/i.exec(target) ?? [];
  if (authority === undefined) return undefined;
  // The port is written out, or a number alone would be read as one.
  const address = addressIn(
    /:\d+$/.test(authority) ? authority : `${authority.replace(/:$/, '')}:${HTTP_PORT}`,
  );
  if (address === undefined) return undefined;
  if (path === '' && method === 'OPTIONS') return { address, authority, path: '*' };
  return { address, authority, path: path.startsWith('/') ? path : `/${path}` };
}

/** CONNECT always has a port, so the last colon sets it off even where the brackets are missing. */
export function tunnelTarget({ target }: RequestHead): Address | undefined {
  const colon = target.lastIndexOf(':');
  const host = target.slice(0, colon);
  return addressIn(colon > 0 && isIPv6(host) ? `[${host}]${target.slice(colon)}` : target);
}

function addressIn(authority: string): Address | undefined {
  if (authority.length > MAX_AUTHORITY_BYTES) return undefined;
  try {
    return parseAddress(Buffer.from(authority, 'latin1').toString());
  } catch {
    return undefined;
  }
}
