import { readSync } from 'node:fs';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';

/**
 * Once one direction has ended, how long the other may stand still. A full close looks the same from here.
 */
const HALF_CLOSED_IDLE_MS = 300_000;
const NOTHING = Buffer.alloc(0);

/**
 * Joins a TCP socket, which must allow half-open connections, to a stream. An end passes on as an end and a
 * fault as a fault: if the stream breaks off, the socket is reset, so that cut data never looks complete.
 */
export function splice(socket: Socket, stream: Duplex, halfClosedIdleMs = HALF_CLOSED_IDLE_MS): void {
  let socketEnded = false;
  const onSocketEnd = (): void => {
    if (wasReset(socket)) return void socket.destroy();
    socketEnded = true;
    socket.setTimeout(halfClosedIdleMs);
    stream.end();
  };
  // The socket is ended only once all is written, because from then on it can no longer be reset.
  const onStreamEnd = (): void => {
    socket.setTimeout(halfClosedIdleMs).write(NOTHING, (error) => {
      if (error) return;
      if (stream.destroyed) socket.destroySoon();
      else socket.end();
    });
  };
  const onSocketClose = (): void => {
    if (!socketEnded || !stream.readableEnded) stream.destroy();
  };
  const onStreamClose = (): void => {
    if (!stream.readableEnded) cutOff(socket);
    else if (socket.writableEnded) socket.destroySoon();
  };

  socket.on('error', () => undefined).on('close', onSocketClose);
  stream.on('error', () => undefined).on('close', onStreamClose);
  if (socket.destroyed) return onSocketClose();
  if (stream.destroyed) return cutOff(socket);
  socket.on('timeout', () => cutOff(socket));
  if (socket.readableEnded) onSocketEnd();
  else socket.once('end', onSocketEnd).pipe(stream, { end: false });
  stream.once('end', onStreamEnd).pipe(socket, { end: false });
}

/** Closes a socket so that its peer cannot take what it has got for all there was, unless it is. */
export function cutOff(socket: Socket): void {
  if (socket.destroyed) return;
  if (socket.writableEnded) socket.destroy();
  else socket.resetAndDestroy();
}

/**
 * To be asked at a socket's `end`. libuv reports a reset as a clean end if it finds it together with the last
 * data. The kernel still has the error then, and one more read gives it. Node has no public way to that read.
 */
function wasReset(socket: Socket): boolean {
  const descriptor = (socket as { _handle?: { fd?: number } | null })._handle?.fd ?? -1;
  try {
    return socket.errored !== null || (descriptor >= 0 && readSync(descriptor, Buffer.alloc(1)) > 0);
  } catch {
    return true;
  }
}
