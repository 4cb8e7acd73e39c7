// The HTTP proxy. Node's own server and client change what they carry, so `http/` reads the messages itself.
import { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import { ProgramConnection } from './http/connection';
import type { RequestHead } from './http/head';
import type { OpenStream } from './http/origins';
import { TIME_LIMITS, type TimeLimits } from './http/time-limits';

export type { OpenStream };

/** As with Node's server, `connection` hands it a socket, and `connect` tells of a CONNECT request. */
export type HttpProxy = EventEmitter<{ connection: [Socket]; connect: [] }>;

/** Serves CONNECT and plain requests, on sockets that allow half-open connections. */
export function createHttpProxy(
  open: OpenStream,
  onRequest: (socket: Socket) => void,
  limits: TimeLimits = TIME_LIMITS,
): HttpProxy {
  const proxy: HttpProxy = new EventEmitter();
  return proxy.on('connection', (socket) => {
    const onHead = ({ method }: RequestHead): void => {
      onRequest(socket);
      if (method === 'CONNECT') proxy.emit('connect');
    };
    new ProgramConnection(socket, open, onHead, limits).serve().catch(() => socket.destroy());
  });
}
