import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { Challenge } from '#gen/mixcascade/forwarding/v1/challenge';
import {
  CAPTCHA_FAULTS,
  CaptchaError,
  CHALLENGE_PATH,
  formatChallengeJson,
  formatChallengeLine,
} from '#libs/forwarding';
import {
  HTML_TYPE,
  type HttpHandler,
  JSON_TYPE,
  languageOf,
  pageHeaders,
  send,
  sendError,
  targetOf,
  TEXT_TYPE,
} from '#libs/http';
import { type IpRange, parseIp } from '#libs/net';
import { callerOf, FORWARDED_FOR } from '../caller';
import type { Challenges } from '../challenges';
import type { Attend } from '../outcomes';
import { renderPage, STYLE } from './page';

const PAGE_HEADERS = pageHeaders(STYLE);
const PROTOBUF_TYPE = 'application/x-protobuf';

export interface RoutesOptions {
  readonly trustedProxies: readonly IpRange[];
  readonly mailAddress: string | undefined;
  readonly challenges: Challenges;
  readonly attend: Attend;
}

export function webRoutes({ trustedProxies, mailAddress, challenges, attend }: RoutesOptions): HttpHandler {
  const challengeFor = ({ socket, headersDistinct }: IncomingMessage): Promise<Challenge | CaptchaError> =>
    attend('challenge', 'web', () => {
      const peer = parseIp(socket.remoteAddress ?? '');
      return challenges.forAddress(callerOf(peer, headersDistinct[FORWARDED_FOR] ?? [], trustedProxies));
    }).catch((error: unknown) => error as CaptchaError);

  return async (request, response) => {
    const { path } = targetOf(request);
    if (path !== '/' && path !== CHALLENGE_PATH)
      return sendError(response, 404, `try / or ${CHALLENGE_PATH}`);
    // A monitor's HEAD uses up nothing of its network's share.
    if (request.method === 'HEAD') return void response.writeHead(200, { 'cache-control': 'no-store' }).end();
    if (request.method !== 'GET')
      return sendError(response, 405, 'only GET and HEAD', { allow: 'GET, HEAD' });

    const outcome = await challengeFor(request);
    const [status, headers] = outcome instanceof CaptchaError ? refusalOf(outcome) : [200, {}];
    if (path === '/') {
      const language = languageOf(request);
      const page = renderPage(language, outcome, mailAddress);
      send(response, status, HTML_TYPE, page, { ...PAGE_HEADERS, ...headers, 'content-language': language });
    } else if (outcome instanceof CaptchaError) {
      const body = JSON.stringify({ error: outcome.message, code: outcome.fault });
      send(response, status, JSON_TYPE, `${body}\n`, headers);
    } else {
      sendChallenge(response, outcome, request.headers.accept);
    }
  };
}

function refusalOf({ fault, retryAfterSeconds }: CaptchaError): [number, OutgoingHttpHeaders] {
  return [
    CAPTCHA_FAULTS[fault].http,
    retryAfterSeconds === undefined ? {} : { 'retry-after': String(retryAfterSeconds) },
  ];
}

/** The first of the three types that the header names is the one that is sent. */
function sendChallenge(response: ServerResponse, challenge: Challenge, accept = ''): void {
  const type = /application\/json|text\/plain|application\/x-protobuf/.exec(accept.toLowerCase())?.[0];
  if (type === PROTOBUF_TYPE) send(response, 200, type, Buffer.from(Challenge.encode(challenge).finish()));
  else if (type === 'text/plain') send(response, 200, TEXT_TYPE, `${formatChallengeLine(challenge)}\n`);
  else send(response, 200, JSON_TYPE, `${formatChallengeJson(challenge)}\n`);
}
