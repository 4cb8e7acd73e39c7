// The proxy's own answers. They say which side failed, and never name the destination.
import { STATUS_CODES } from 'node:http';
import { pickLanguage } from '#libs/presentation';
import { type Failure, type HttpFailure, MESSAGES } from '#services/client/messages';
import { membersOf } from './fields';
import type { RequestHead } from './head';
import { bytesOf } from './lines';
import { connectionOption } from './rewrite';

export type Cause = Failure | HttpFailure;

/** A request cannot be served. */
export class Fault extends Error {
  override readonly name = 'Fault';

  constructor(readonly code: Cause) {
    super(code);
  }
}

const STATUSES: Partial<Record<Cause, number>> = {
  'bad-address': 400,
  'bad-request': 400,
  'not-a-web-server': 400,
  'request-cut': 400,
  'not-allowed': 403,
  'request-stalled': 408,
  'request-too-large': 431,
  busy: 503,
  'no-cascade': 503,
  'too-few-users': 503,
  'origin-stalled': 504,
  'timed-out': 504,
};
const BAD_GATEWAY = 502;

export function errorPage(cause: Cause, request: RequestHead | undefined, staysOpen: boolean): Buffer {
  const language = pickLanguage(membersOf(request?.fields ?? [], 'accept-language').join());
  const { failures, httpFailures } = MESSAGES[language];
  const body = Buffer.from(`mixcascade: ${{ ...failures, ...httpFailures }[cause]}\n`);
  const status = STATUSES[cause] ?? BAD_GATEWAY;
  const connection = connectionOption(request, staysOpen);
  const head = bytesOf([
    `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ''}`,
    'content-type: text/plain; charset=utf-8',
    `content-length: ${body.length}`,
    'cache-control: no-store',
    ...(connection === undefined ? [] : [`connection: ${connection}`]),
    '',
  ]);
  return request?.method === 'HEAD' ? head : Buffer.concat([head, body]);
}
