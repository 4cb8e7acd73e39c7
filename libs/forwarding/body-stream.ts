import type { IncomingMessage, OutgoingMessage } from 'node:http';
import { Duplex } from 'node:stream';

/** The two bodies of one HTTP exchange, as one stream. A body that breaks off is a fault, never an end. */
export function bodyStream(incoming: IncomingMessage, outgoing: OutgoingMessage): Duplex {
  const { socket } = incoming;
  const stream = new Duplex({
    read: () => incoming.resume(),
    write: (chunk: Buffer, _encoding, done) => outgoing.write(chunk, done),
    final(done) {
      outgoing.end();
      done();
    },
    destroy(error, done) {
      if (incoming.complete && outgoing.writableEnded) socket.destroySoon();
      else socket.destroy();
      done(error);
    },
  });
  const onClose = (): void => {
    if (!incoming.complete) stream.destroy(new Error('the connection broke off'));
    else if (stream.readableEnded) stream.destroy();
    else stream.once('end', () => stream.destroy());
  };
  stream.on('error', () => undefined);
  outgoing.on('error', () => undefined);
  incoming
    .on('error', onClose)
    .on('end', () => stream.push(null))
    .on('data', (chunk: Buffer) => {
      if (!stream.push(chunk)) incoming.pause();
    });
  if (socket.destroyed) onClose();
  else socket.once('close', onClose);
  return stream;
}
