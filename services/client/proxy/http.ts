import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { createServer, request, STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { type Address, cutOff, parseAddress, splice } from '#libs/net';
import { pickLanguage } from '#libs/presentation';
import { failureOf } from '../errors';
import { type Failure, MESSAGES } from '../messages';

export type OpenStream = (target: Address) => Promise<Duplex>;

const KEEP_ALIVE_MS = 60_000;
/** Pipelined requests would each take a channel, however many were sent. */
const MAX_PIPELINED = 16;
const HTTP_PORT = 80;
/** Node would drop the headers beyond a count, a body's length among them. Their size has its own bound. */
const ALL_HEADERS = 0;

/** RFC 9110, section 7.6.1, and what is meant for this proxy. Node frames each body anew. */
const HOP_BY_HOP = [
  'connection',
  'keep-alive',
  'proxy-connection',
  'proxy-authorization',
  'proxy-authenticate',
].concat(['te', 'trailer', 'transfer-encoding', 'upgrade', 'expect', 'host']);

const STATUSES: Partial<Record<Failure, number>> = {
  'bad-address': 400,
  'not-allowed': 403,
  busy: 503,
  'no-cascade': 503,
  'too-few-users': 503,
  'timed-out': 504,
};
const BAD_GATEWAY = 502;

/**
 * Serves CONNECT and plain requests, on sockets that are handed to it. Each request gets a channel of its
 * own.
 */
export function createHttpProxy(open: OpenStream, onRequest: (socket: Socket) => void): Server {
  const pipelined = new WeakMap<Socket, number>();
  const count = (socket: Socket, by: number): number => {
    pipelined.set(socket, (pipelined.get(socket) ?? 0) + by);
    return pipelined.get(socket) ?? 0;
  };
  const server = createServer(
    { keepAliveTimeout: KEEP_ALIVE_MS, requireHostHeader: false },
    (incoming, response) => {
      const { socket } = incoming;
      onRequest(socket);
      response.once('close', () => count(socket, -1));
      if (count(socket, 1) > MAX_PIPELINED) refuse(incoming, response, 'busy');
      else void forward(incoming, response, open);
    },
  );
  server.on('connect', (incoming: IncomingMessage, socket: Socket, head: Buffer) => {
    onRequest(socket);
    socket.setTimeout(0).unshift(head);
    void tunnel(incoming, socket, open);
  });
  server.maxHeadersCount = ALL_HEADERS;
  // Without this, Node drops the answer to a client that has finished sending.
  return Object.assign(server, { httpAllowHalfOpen: true });
}

async function tunnel(incoming: IncomingMessage, socket: Socket, open: OpenStream): Promise<void> {
  const target = addressIn(incoming.url ?? '');
  const outcome = target === undefined ? 'bad-address' : await open(target).catch(failureOf);
  if (typeof outcome === 'string') {
    const { status, headers, body } = refusal(incoming, outcome);
    const lines = Object.entries({ ...headers, connection: 'close' }).map(
      ([name, value]) => `${name}: ${value}\r\n`,
    );
    socket.resume().end(`HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ''}\r\n${lines.join('')}\r\n${body}`);
    socket.setTimeout(KEEP_ALIVE_MS, () => socket.destroy());
  } else {
    socket.write('HTTP/1.1 200 Connection established\r\n\r\n');
    splice(socket, outcome);
  }
}

async function forward(incoming: IncomingMessage, response: ServerResponse, open: OpenStream): Promise<void> {
  // The path goes on exactly as it came. A URL parser would tidy it.
  const [, authority, path = ''] =
    /^http:\/\/(?:[^/?#@]*@)?([^/?#@]+)([^#]*)/i.exec(incoming.url ?? '') ?? [];
  const target = addressIn(authority ?? '', HTTP_PORT);
  if (authority === undefined || target === undefined) return refuse(incoming, response, 'bad-address');
  const stream = await open(target).catch(failureOf);
  if (typeof stream === 'string') return refuse(incoming, response, stream);
  const { socket } = incoming;
  if (socket.destroyed) return void stream.destroy();

  const fail = (error: unknown): void => {
    stream.destroy();
    if (response.writableEnded) return;
    // A reset is the only way left to say that the body is not whole.
    if (response.headersSent) cutOff(socket);
    else refuse(incoming, response, failureOf(error));
  };
  const endStream = (): void => void stream.destroy();
  socket.once('close', endStream);
  response.once('close', () => {
    socket.off('close', endStream);
    endStream();
  });
  try {
    const framing = incoming.headers['transfer-encoding'];
    const outgoing = request({
      method: incoming.method,
      path: path.startsWith('/') ? path : `/${path}`,
      headers: [
        'Host',
        authority,
        ...endToEnd(incoming),
        'Connection',
        'close',
        ...framingOf(incoming, framing),
      ],
      createConnection: () => stream,
    });
    outgoing.maxHeadersCount = ALL_HEADERS;
    // A switch of protocol, which was not asked for, would otherwise leave the request without any outcome.
    outgoing
      .on('error', fail)
      .once('upgrade', fail)
      .once('response', (answer) => {
        answer.on('error', fail);
        passOn(answer, response, fail);
      });
    if (stream.destroyed) fail(stream.errored);
    incoming.pipe(outgoing);
  } catch (error) {
    fail(error);
  }
}

/** Node would send a POST without a length as chunked, and a chunked GET without any framing. */
function framingOf({ method, headers }: IncomingMessage, transferEncoding: string | undefined): string[] {
  if (transferEncoding !== undefined) return ['Transfer-Encoding', transferEncoding];
  return headers['content-length'] === undefined && /^P(OST|UT|ATCH)$/.test(method ?? '')
    ? ['Content-Length', '0']
    : [];
}

function passOn(answer: IncomingMessage, response: ServerResponse, fail: (error: unknown) => void): void {
  try {
    // Node would take off the chunking alone, and the rest would pass for the content.
    if (!/^(chunked)?$/i.test(answer.headers['transfer-encoding'] ?? '') || answer.statusCode === 101) {
      throw new Error('the answer cannot be passed on');
    }
    response.sendDate = false;
    response
      .writeHead(answer.statusCode ?? BAD_GATEWAY, answer.statusMessage, endToEnd(answer))
      .flushHeaders();
    answer.pipe(response);
  } catch (error) {
    fail(error);
  }
}

/** Names and values in turn, in their own order and spelling. */
function endToEnd({ rawHeaders, headers }: IncomingMessage): string[] {
  // A body's length is never dropped, whatever `Connection` lists, or the body would pass for another
  // message.
  const listed = (headers.connection ?? '').toLowerCase().split(/\s*,\s*/);
  const dropped = new Set([...HOP_BY_HOP, ...listed.filter((name) => name !== 'content-length')]);
  return rawHeaders.filter((_, index) => !dropped.has(rawHeaders[index - (index % 2)]?.toLowerCase() ?? ''));
}

function addressIn(authority: string, port?: number): Address | undefined {
  try {
    // A number alone would be read as a port.
    return parseAddress(/^\d+$/.test(authority) && port !== undefined ? `${authority}:${port}` : authority, {
      port,
    });
  } catch {
    return undefined;
  }
}

function refuse(incoming: IncomingMessage, response: ServerResponse, failure: Failure): void {
  const { status, headers, body } = refusal(incoming, failure);
  incoming.resume();
  response.writeHead(status, STATUS_CODES[status], headers).end(body);
}

function refusal(
  { url, headers }: IncomingMessage,
  failure: Failure,
): { status: number; headers: Record<string, string>; body: string } {
  const messages = MESSAGES[pickLanguage(headers['accept-language'])];
  const body = `mixcascade: ${url?.startsWith('/') === true ? messages.notAWebServer : messages.failures[failure]}\n`;
  return {
    status: STATUSES[failure] ?? BAD_GATEWAY,
    headers: {
      'content-type': 'text/plain; charset=utf-8',
      'content-length': String(Buffer.byteLength(body)),
      'cache-control': 'no-store',
    },
    body,
  };
}
