import { createCipheriv, createHash } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { Readable } from 'node:stream';
import { readHeader } from '#libs/net';

/** Makes a server listen on a free loopback port, and ends it and its connections with the test. */
export async function listenOnLoopback(cleanup, server, host = '127.0.0.1') {
  const sockets = new Set();
  server.on('connection', (socket) => {
    sockets.add(socket);
    socket.on('error', () => {}).once('close', () => sockets.delete(socket));
  });
  await once(server.listen(0, host), 'listening');
  cleanup.add(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return server.address().port;
}

export function startTcpServer(cleanup, onSocket, host = '127.0.0.1') {
  return listenOnLoopback(cleanup, createServer({ allowHalfOpen: true, noDelay: true }, onSocket), host);
}

export const echo = (socket) => socket.pipe(socket);

/** Writes for as long as the other side takes it. */
export const flood = (stream) => void noise(Infinity).pipe(stream);

export async function dial(port, options = {}) {
  const socket = connect({ host: '127.0.0.1', port, allowHalfOpen: true, noDelay: true, ...options });
  await once(
    socket.on('error', () => {}),
    'connect',
  );
  return socket;
}

export async function readExactly(stream, count) {
  const parse = (all) =>
    all.length < count ? undefined : { bytes: all.subarray(0, count), rest: all.subarray(count) };
  return (await readHeader(stream, parse)).bytes;
}

/** Everything up to a clean end. It leaves the other direction open. */
export async function readAll(stream) {
  const chunks = [];
  for await (const chunk of stream.iterator({ destroyOnReturn: false })) chunks.push(chunk);
  return Buffer.concat(chunks);
}

/** Whether a socket was reset. libuv can report a reset as an end, and only a write tells them apart. */
export async function wasReset(socket) {
  try {
    await once(socket.resume(), 'end');
  } catch (error) {
    return error.code === 'ECONNRESET';
  }
  return new Promise((resolve) => socket.write('', (error) => resolve(Boolean(error))));
}

export function socksRequest(host, port) {
  return Buffer.from([5, 1, 0, 3, host.length, ...Buffer.from(host), port >> 8, port & 0xff]);
}

/** Gives the socket, or throws an error whose `reply` is the proxy's. */
export async function socksConnect(proxyPort, host, port, proxyHost = '127.0.0.1') {
  const socket = await dial(proxyPort, { host: proxyHost });
  socket.write(Buffer.concat([Buffer.of(5, 1, 0), socksRequest(host, port)]));
  const reply = (await readExactly(socket, 12))[3];
  if (reply === 0) return socket;
  socket.destroy();
  throw Object.assign(new Error(`SOCKS reply ${reply}`), { reply });
}

/** Sends `text` to an echo server on a connection of its own, and gives what came back. */
export async function ping(proxyPort, port, text = 'ping') {
  const socket = await socksConnect(proxyPort, '127.0.0.1', port);
  return String(await readAll(socket.end(text)));
}

/** Bytes that never repeat, the same on each call, so that a lost or swapped cell changes their hash. */
export function noise(bytes) {
  const cipher = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16));
  const zeros = Buffer.alloc(64 * 1024);
  let left = bytes;
  return new Readable({
    read() {
      const count = Math.min(left, zeros.length);
      left -= count;
      this.push(count === 0 ? null : cipher.update(zeros.subarray(0, count)));
    },
  });
}

export async function digestOf(stream) {
  const hash = createHash('sha256');
  for await (const chunk of stream.iterator({ destroyOnReturn: false })) hash.update(chunk);
  return hash.digest('hex');
}
