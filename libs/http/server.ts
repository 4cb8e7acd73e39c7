import { createHash } from 'node:crypto';
import { createServer, type IncomingMessage, type OutgoingHttpHeaders, type ServerResponse } from 'node:http';
import { Server as TcpServer } from 'node:net';
import { codeOf, messageOf } from '#libs/input';
import { type Address, listen } from '#libs/net';
import { type Language, LANGUAGES, pickLanguage } from '#libs/presentation';
import type { Logger } from '#libs/telemetry';

const REQUEST_TIMEOUT_MS = 5000;
/** For a peer that neither sends nor reads. */
const SILENCE_TIMEOUT_MS = 30_000;
const MAX_CONNECTIONS = 4096;
/** A request may be on its way over a connection that looks idle, so those get a moment when stopping. */
const IDLE_GRACE_MS = 1000;
const STOP_GRACE_MS = 5000;

export const JSON_TYPE = 'application/json; charset=utf-8';
export const HTML_TYPE = 'text/html; charset=utf-8';
export const TEXT_TYPE = 'text/plain; charset=utf-8';

export type HttpHandler = (request: IncomingMessage, response: ServerResponse) => void | Promise<void>;

export interface HttpServer {
  readonly address: Address;
  /** Goes on answering, but ends each connection with its next answer, so that clients move elsewhere. */
  drain(): void;
  /** Stops listening, and lets requests in progress finish within a bound. */
  stop(): Promise<void>;
}

/** An HTTP listener with bounds on size, time and connections. `flag` is what a failure names. */
export async function startHttpServer(
  address: Address,
  { flag, log, maxConnections = MAX_CONNECTIONS }: { flag: string; log: Logger; maxConnections?: number },
  handle: HttpHandler,
): Promise<HttpServer> {
  let draining = false;
  const fail = (response: ServerResponse, error: unknown): void => {
    log.error({ cause: codeOf(error) ?? messageOf(error) }, 'an HTTP request failed');
    if (response.headersSent) response.destroy();
    else sendError(response, 500, 'the server failed; its log has the cause');
  };
  const limits = { requestTimeout: REQUEST_TIMEOUT_MS, connectionsCheckingInterval: 1000 };
  const server = createServer(limits, (request, response) => {
    if (draining) response.setHeader('connection', 'close');
    try {
      handle(request, response)?.catch((error: unknown) => fail(response, error));
    } catch (error) {
      fail(response, error);
    }
  });
  server.maxConnections = maxConnections;
  server.timeout = SILENCE_TIMEOUT_MS;
  return {
    address: await listen(server, address, flag),
    drain: () => void (draining = true),
    async stop(): Promise<void> {
      draining = true;
      const timers = [
        setTimeout(() => server.closeIdleConnections(), IDLE_GRACE_MS),
        setTimeout(() => server.closeAllConnections(), STOP_GRACE_MS),
      ];
      // The HTTP server's own `close` cuts idle connections at once.
      await new Promise((resolve) => TcpServer.prototype.close.call(server, resolve));
      timers.forEach(clearTimeout);
      server.close();
    },
  };
}

/** The headers of any answer with a body. */
export function bodyHeaders(type: string, body: string | Buffer): OutgoingHttpHeaders {
  return {
    'content-type': type,
    'content-length': Buffer.byteLength(body),
    'x-content-type-options': 'nosniff',
  };
}

export function send(
  response: ServerResponse,
  status: number,
  type: string,
  body: string | Buffer,
  headers: OutgoingHttpHeaders = {},
): void {
  response.writeHead(status, { 'cache-control': 'no-store', ...bodyHeaders(type, body), ...headers });
  response.end(body);
}

/** Answers `{"error":"…"}`. */
export function sendError(
  response: ServerResponse,
  status: number,
  message: string,
  headers?: OutgoingHttpHeaders,
): void {
  send(response, status, JSON_TYPE, `${JSON.stringify({ error: message })}\n`, headers);
}

/** Headers that allow a page nothing but `data:` images and one `<style>` element with exactly this text. */
export function pageHeaders(style: string): OutgoingHttpHeaders {
  const hash = createHash('sha256').update(style).digest('base64');
  return {
    'content-security-policy':
      `default-src 'none'; style-src 'sha256-${hash}'; img-src data:; ` +
      "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    'referrer-policy': 'no-referrer',
  };
}

/** Splits a request's target. It never throws, and decodes nothing in the path. */
export function targetOf({ url = '/' }: IncomingMessage): { path: string; query: string } {
  const mark = url.indexOf('?');
  return mark < 0 ? { path: url, query: '' } : { path: url.slice(0, mark), query: url.slice(mark + 1) };
}

/** The language that `?lang=` names, if we have it, or else the browser's. */
export function languageOf(request: IncomingMessage): Language {
  const asked = new URLSearchParams(targetOf(request).query).get('lang')?.toLowerCase();
  return LANGUAGES.find((known) => known === asked) ?? pickLanguage(request.headers['accept-language']);
}
