import { once } from 'node:events';
import { Duplex } from 'node:stream';
import { Cleanup, eventually } from '#tests/support/processes';
import { dial, readAll, startTcpServer, wasReset } from '#tests/support/sockets';
import { splice } from './splice';

const cleanup = new Cleanup();
afterEach(() => cleanup.run());

/** `peer` is the far end of the socket that is spliced to `stream`. */
async function spliced(idleMs = undefined) {
  let peer;
  const socket = await dial(await startTcpServer(cleanup, (accepted) => (peer = accepted)));
  const stream = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() });
  splice(socket, stream, idleMs);
  await eventually(() => peer);
  return { peer, socket, stream, closed: new Promise((resolve) => stream.once('close', resolve)) };
}

test.each([false, true])('data with a reset behind it is no end; half-closed: %s', async (halfClosed) => {
  const { peer, stream, closed } = await spliced();
  if (halfClosed) {
    stream.push(null);
    await once(peer.resume(), 'end');
  }
  // Both are in the kernel before this process next looks at the socket.
  peer.write('part');
  peer.resetAndDestroy();
  await closed;
  expect(stream.writableEnded).toBe(false);
});

test('an end after a half-close is an end', async () => {
  const { peer, stream, closed } = await spliced();
  stream.push('question');
  stream.push(null);
  expect(String(await readAll(peer))).toBe('question');
  peer.end('answer');
  await closed;
  expect(stream.writableFinished).toBe(true);
});

test('a peer that does not take the rest of a finished stream is reset, not given a short one', async () => {
  const { peer, socket, stream } = await spliced(100);
  peer.pause().end();
  stream.push(Buffer.alloc(32 * 2 ** 20));
  stream.push(null);
  await eventually(() => socket.destroyed);
  expect(await wasReset(peer)).toBe(true);
});

test('a half-closed connection on which nothing moves is given up', async () => {
  const { peer, stream, closed } = await spliced(100);
  const reset = wasReset(peer.end());
  await closed;
  expect([stream.readableEnded, await reset]).toEqual([false, true]);
});
