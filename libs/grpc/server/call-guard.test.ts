import { once } from 'node:events';
import { connect } from 'node:http2';
import { connect as connectTcp, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { Server, ServerCredentials, status } from '@grpc/grpc-js';
import { listen } from '#libs/net';
import { Cleanup, eventually } from '#tests/support/processes';
import { CallGuard } from './call-guard';

const cleanup = new Cleanup();
afterEach(() => cleanup.run());

/** Larger than HTTP/2's first window, so that it waits for a peer that does not read. */
const LARGE = Buffer.alloc(256 * 1024);
const same = (bytes) => bytes;
const method = (name, requestStream, responseStream) => ({
  path: `/Test/${name}`,
  requestStream,
  responseStream,
  requestDeserialize: same,
  responseSerialize: same,
});

async function serve(limits = {}, grpcOptions = {}) {
  const defaults = { timeoutMs: 60_000, tooSlow: 'slow', maxHeldBytes: 2 ** 30, maxOpenCalls: 100 };
  const guard = new CallGuard({ ...defaults, ...limits });
  const grpc = new Server({ interceptors: [guard.interceptor], ...grpcOptions });
  const seen = { requests: 0 };
  grpc.addService(
    {
      get: method('get', false, false),
      watch: method('watch', false, true),
      talk: method('talk', true, true),
    },
    {
      get: (_call, respond) => respond(null, LARGE),
      watch: (call) => call.write(LARGE),
      // As reflection does, with no regard for what `write` says.
      talk: (call) => call.on('data', () => ++seen.requests && call.write(LARGE)).on('end', () => call.end()),
    },
  );
  const injector = grpc.createConnectionInjector(ServerCredentials.createInsecure());
  const sockets = [];
  const server = createServer((socket) => {
    sockets.push(socket);
    guard.watch(socket);
    injector.injectConnection(socket);
  });
  const { port } = await listen(server, { host: '127.0.0.1', port: 0 }, 'test');
  cleanup.add(() => server.close() && grpc.forceShutdown());
  const open = () => {
    const session = connect(`http://127.0.0.1:${port}`).on('error', () => {});
    cleanup.add(() => session.destroy());
    const base = { ':method': 'POST', 'content-type': 'application/grpc', te: 'trailers' };
    return (name, headers = {}) =>
      session.request({ ...base, ':path': `/Test/${name}`, ...headers }).on('error', () => {});
  };
  return { port, open, seen, isCut: () => sockets.map(({ destroyed }) => destroyed) };
}

function frame(body, { length = body.length, compressed = 0 } = {}) {
  const head = Buffer.from([compressed, 0, 0, 0, 0]);
  head.writeUInt32BE(length, 1);
  return Buffer.concat([head, body]);
}
const EMPTY = frame(Buffer.alloc(0));
const codeOf = async (stream) => Number((await once(stream, 'response'))[0]['grpc-status']);

test('requests are read no faster than their answers', async () => {
  const { open, seen } = await serve();
  const stream = open()('talk').end(Buffer.concat(Array(100).fill(EMPTY)));
  await eventually(() => seen.requests > 0);
  await sleep(300);
  expect(seen.requests).toBeLessThan(5);
  expect(Buffer.concat(await stream.toArray())).toHaveLength(100 * frame(LARGE).length);
});

test('a compressed request is refused', async () => {
  const stream = (await serve()).open()('get', { 'grpc-encoding': 'gzip' });
  expect(await codeOf(stream.end(frame(gzipSync(LARGE), { compressed: 1 })))).toBe(status.UNIMPLEMENTED);
});

test('half a request is let go when its call ends', async () => {
  const stream = (await serve()).open()('get', { 'grpc-timeout': '200m' });
  stream.write(frame(Buffer.alloc(1000), { length: 2000 }));
  expect(await codeOf(stream)).toBe(status.DEADLINE_EXCEEDED);
  await eventually(() => stream.resume().closed);
});

test('of too many unread answers, those of the heaviest connection go', async () => {
  const { open, isCut } = await serve({ maxOpenCalls: 4 });
  const light = open()('get').end(EMPTY);
  await once(light, 'response');
  const call = open();
  for (const name of ['get', 'get', 'watch', 'watch']) call(name).end(EMPTY);
  await eventually(() => isCut()[1]);
  expect(Buffer.concat(await light.toArray())).toHaveLength(frame(LARGE).length);
});

test('a watcher that reads may stay, and one that does not is cut off', async () => {
  const { open, isCut } = await serve({ timeoutMs: 1000 });
  const reading = open()('watch').end(EMPTY).resume();
  await once(reading, 'response');
  open()('watch').end(EMPTY);
  await eventually(() => isCut()[1]);
  expect([isCut()[0], reading.closed]).toEqual([false, false]);
});

test('a peer that sends one byte and never closes its side does not keep the socket', async () => {
  const { port, isCut } = await serve({}, { 'grpc.max_connection_idle_ms': 200 });
  const peer = connectTcp({ host: '127.0.0.1', port, allowHalfOpen: true }).on('error', () => {});
  cleanup.add(() => peer.destroy());
  peer.resume().write('P');
  await expect(eventually(() => isCut()[0])).resolves.toBe(true);
});
