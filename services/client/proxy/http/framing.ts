// Where a body ends, by its head: RFC 9112, section 6.3. Whatever allows two readings is refused.
import { membersOf } from './fields';
import type { AnswerHead, Head, RequestHead } from './head';
import { type Kind, Malformed } from './lines';

/** A number is a length in bytes. */
export type Framing = number | 'chunked' | 'until-close';

const STATUSES_WITHOUT_BODY = [204, 304];

export function requestFraming(request: RequestHead): Framing {
  const framing = declaredFraming(request, 'request') ?? 0;
  if (request.method === 'CONNECT' && framing !== 0) throw new Malformed('CONNECT has a body');
  return framing;
}

export function answerFraming(answer: AnswerHead, method: string): Framing {
  const framing = declaredFraming(answer, 'answer') ?? 'until-close';
  return method === 'HEAD' || isInterim(answer) || STATUSES_WITHOUT_BODY.includes(answer.status)
    ? 0
    : framing;
}

export function isInterim({ status }: AnswerHead): boolean {
  return status < 200;
}

function declaredFraming({ version, fields }: Head, kind: Kind): Framing | undefined {
  const codings = membersOf(fields, 'transfer-encoding');
  const lengths = membersOf(fields, 'content-length');
  if (codings.length > 0) {
    if (lengths.length > 0) throw new Malformed('there is both a length and a transfer coding');
    if (version === '1.0') throw new Malformed('HTTP/1.0 has no transfer codings');
    if (codings.join() !== 'chunked') throw new Malformed('the transfer coding is not plain chunked');
    return 'chunked';
  }
  const [length] = lengths;
  if (length === undefined) return undefined;
  if (kind === 'request' ? lengths.length > 1 : lengths.some((other) => other !== length)) {
    throw new Malformed('there are several lengths');
  }
  if (!/^\d+$/.test(length) || !Number.isSafeInteger(Number(length))) {
    throw new Malformed('the length is not a number');
  }
  return Number(length);
}
