import { timingSafeEqual } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { createServer, type Server } from 'node:https';
import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { CHECK_PATH, loginFor, STATUS } from '#libs/forwarding';
import type { ForwarderIdentity } from './identity';
import { UnauthenticatedConnections } from './unauthenticated';

const LOGIN_TIMEOUT_MS = 30_000;

export interface HttpsServerOptions {
  readonly identity: ForwarderIdentity;
  readonly checkSecret: Buffer;
  readonly loginTimeoutMs?: number;
  /** Gets each request that proves the users' secret. */
  readonly onUser: (request: IncomingMessage, response: ServerResponse) => void;
}

/** An ordinary HTTPS server with nothing to show, unless a request proves one of the two secrets. */
export function createHttpsServer(options: HttpsServerOptions): {
  server: Server;
  unauthenticated: UnauthenticatedConnections;
} {
  const { identity, checkSecret, onUser, loginTimeoutMs = LOGIN_TIMEOUT_MS } = options;
  const unauthenticated = new UnauthenticatedConnections(loginTimeoutMs);
  // A relay is one endless request, so only those who have not logged in have a deadline.
  const settings = { key: identity.key, cert: identity.certificate, requestTimeout: 0, noDelay: true };
  const server = createServer(settings, (request, response) => {
    // Both proofs are worked out for every request, so that no path or header takes longer than another.
    const [isUser, isCheck] = [proves(request, identity.secret), proves(request, checkSecret)];
    const asksForCheck = request.url === CHECK_PATH;
    if (isUser && !asksForCheck && unauthenticated.admit(request.socket)) {
      onUser(request, response.setHeader('connection', 'close'));
    } else if (isCheck && asksForCheck) {
      response.writeHead(STATUS.ok, { connection: 'close', 'content-length': 0 }).end();
    } else {
      response.statusCode = STATUS['not-found'];
      response.end();
    }
  });
  server.on('connection', (socket: Socket) => unauthenticated.add(socket));
  return { server, unauthenticated };
}

function proves({ socket, headers }: IncomingMessage, secret: Buffer): boolean {
  if (!(socket instanceof TLSSocket) || socket.destroyed) return false;
  const expected = Buffer.from(loginFor(socket, secret));
  const given = Buffer.from(headers.authorization ?? '');
  return (
    timingSafeEqual(expected, Buffer.concat([given], expected.length)) && given.length === expected.length
  );
}
