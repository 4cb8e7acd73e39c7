import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';

/** How long a socket may go without taking any of the rest of a finished stream. */
const LINGER_MS = 30_000;
const NOTHING = Buffer.alloc(0);

/**
 * Joins a TCP socket, which must allow half-open connections, to a stream. An end passes on as an end and a
 * fault as a fault: if the stream breaks off, the socket is reset, so that cut data never looks complete.
 */
export function splice(socket: Socket, stream: Duplex): void {
  let socketEnded = false;
  const passOnEnd = (): void =>
    confirmEnd(socket, () => {
      socketEnded = true;
      stream.end();
    });
  const onSocketClose = (): void => {
    if (!socketEnded || !stream.readableEnded) stream.destroy();
  };
  const onStreamClose = (): void => {
    if (socket.destroyed) return;
    if (stream.readableEnded) socket.setTimeout(LINGER_MS, () => socket.destroy()).destroySoon();
    else socket.resetAndDestroy();
  };

  socket.on('error', () => undefined).on('close', onSocketClose);
  stream.on('error', () => undefined).on('close', onStreamClose);
  if (socket.destroyed) return onSocketClose();
  if (stream.destroyed) return onStreamClose();
  if (socket.readableEnded) passOnEnd();
  else socket.once('end', passOnEnd).pipe(stream, { end: false });
  stream.pipe(socket);
}

/**
 * libuv reports a reset as a clean end if it finds it together with the last data. A write tells the two apart:
 * it fails after a reset, even if it is empty. One that is pending fails in this turn of the event loop.
 */
function confirmEnd(socket: Socket, onClean: () => void): void {
  if (!socket.writable) {
    onClean();
  } else if (socket.writableLength === 0) {
    socket.write(NOTHING, (error) => {
      if (!error) onClean();
    });
  } else {
    setImmediate(() => {
      if (socket.errored === null) onClean();
    });
  }
}
