import PostalMime from 'postal-mime';
import { type Challenge, CHALLENGE_PATH, LineError, parseChallenge } from '#libs/forwarding';
import { codeOf, decodeText, InputError, messageOf, printable, readBounded } from '#libs/input';
import { isLoopback } from '#libs/net';
import type { Messages } from './messages';

export const MAX_SOURCE_BYTES = 1024 * 1024;
const FETCH_TIMEOUT_MS = 30_000;
/** Bytes outside ASCII are no part of a challenge, so a text in a legacy code page loses nothing. */
const FALLBACK_ENCODING = 'latin1';

/**
 * Takes the address of the page or of the API, as it is copied from a browser. Without a scheme it is https,
 * except on loopback, where the service's own listener speaks plain HTTP.
 */
export function challengeUrl(address: string, text: Messages): URL {
  const url = URL.parse(address.includes('://') ? address : `${schemeFor(address)}://${address}`);
  if (url === null || !/^https?:$/.test(url.protocol) || url.username + url.password !== '') {
    throw new InputError(text.badAddress);
  }
  const base = url.pathname.replace(/\/+$/, '');
  url.pathname = base.endsWith(CHALLENGE_PATH) ? base : base + CHALLENGE_PATH;
  url.search = url.hash = '';
  return url;
}

export function isOnLoopback({ hostname }: URL): boolean {
  return isLoopback({ host: hostname.replace(/^\[|\]$/g, '') });
}

function schemeFor(address: string): string {
  const url = URL.parse(`https://${address}`);
  return url !== null && isOnLoopback(url) ? 'http' : 'https';
}

export async function fetchChallenge(url: URL, text: Messages): Promise<Challenge> {
  const signal = AbortSignal.timeout(FETCH_TIMEOUT_MS);
  let response: Response;
  let body: string;
  try {
    // A redirect could lead away from https, or to a host that the user would not have contacted.
    response = await fetch(url, { signal, redirect: 'manual', headers: { accept: 'application/json' } });
    body = response.body === null ? '' : (await readBounded(response.body, MAX_SOURCE_BYTES)).toString();
  } catch (error) {
    const cause = (error as Error).cause ?? error;
    throw new Error(text.unreachable(printable(codeOf(cause) ?? messageOf(cause))), { cause: error });
  }
  if (response.ok && body.startsWith('{')) return parseChallenge(body);
  if (body.includes('"none-available"')) throw new Error(text.noneAvailable);
  if (response.status !== 429) throw new Error(text.notTheService(response.status));
  throw new Error(text.rateLimited(Math.ceil((Number(response.headers.get('retry-after')) || 1) / 60)));
}

/**
 * Finds the challenge in a saved or pasted text: JSON, the line, the page, or a mail in any transfer
 * encoding.
 */
export async function findChallenge(bytes: Buffer, text: Messages): Promise<Challenge> {
  const source = asText(bytes);
  try {
    return parseChallenge(source);
  } catch (error) {
    if (!(error instanceof LineError)) throw error;
    const { text: body = '' } = await PostalMime.parse(source).catch(() => ({ text: undefined }));
    if (body.includes('mixcascade-challenge:')) return parseChallenge(body);
    if (error.fault === 'missing' && /mixcascade-forwarder:/i.test(source)) {
      throw new InputError(text.alreadySolved, { cause: error });
    }
    throw error;
  }
}

function asText(bytes: Buffer): string {
  try {
    return decodeText(bytes);
  } catch {
    return bytes.toString(FALLBACK_ENCODING);
  }
}
