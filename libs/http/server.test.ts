import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { silentLogger } from '#libs/telemetry';
import { Cleanup } from '#tests/support/processes';
import { languageOf, send, startHttpServer, targetOf } from './server';

const cleanup = new Cleanup();
afterEach(() => cleanup.run());

async function start() {
  const options = { flag: '--web-listen', log: silentLogger() };
  const server = await startHttpServer({ host: '127.0.0.1', port: 0 }, options, async (request, response) => {
    const { path, query } = targetOf(request);
    if (path === '/fail') throw new Error('secret');
    send(response, 200, 'text/plain', `${path}|${query}`);
  });
  cleanup.add(() => server.stop());
  return server;
}

function open({ address }) {
  const socket = connect(address.port, address.host).on('error', () => {});
  let heard = '';
  socket.on('data', (bytes) => (heard += bytes));
  return { socket, closed: new Promise((resolve) => socket.on('close', () => resolve(heard))) };
}

test('a handler that fails gives 500 without its cause', async () => {
  const response = await fetch(`http://127.0.0.1:${(await start()).address.port}/fail`);
  expect(response.status).toBe(500);
  expect(await response.text()).not.toContain('secret');
});

test('oversized and slow requests are cut off', async () => {
  const server = await start();
  const [large, slow] = [open(server), open(server)];
  large.socket.write(`GET / HTTP/1.1\r\nhost: a\r\nx: ${'x'.repeat(20_000)}\r\n\r\n`);
  slow.socket.write('GET / HTTP/1.1\r\nhost');
  expect(await large.closed).toContain(' 431 ');
  expect(await slow.closed).toContain(' 408 ');
});

test('a request on a kept-alive connection is still answered once the server is stopping', async () => {
  const server = await start();
  const { socket, closed } = open(server);
  socket.write('GET /first HTTP/1.1\r\nhost: a\r\n\r\n');
  await once(socket, 'data');
  const stopped = server.stop();
  await sleep(1);
  socket.write('GET /second?a=b HTTP/1.1\r\nhost: a\r\n\r\n');
  expect(await closed).toMatch(/connection: close[^]*\/second\|a=b$/);
  await stopped;
});

test.each([
  ['/?lang=EN', 'en'],
  ['/?lang=fr', 'de'],
  ['/?lang=', 'de'],
  ['/', 'de'],
])('a German browser that asks for %s gets %s', (url, language) => {
  expect(languageOf({ url, headers: { 'accept-language': 'de-AT, en;q=0.5' } })).toBe(language);
});
