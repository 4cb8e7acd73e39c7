import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { Cleanup, freePort } from '#tests/support/processes';
import { readAll, readExactly, startTcpServer } from '#tests/support/sockets';
import { refusalOf } from './connector';
import { dnsResolver } from './resolver';
import { dialler, upstreamUrl } from './upstream';

const cleanup = new Cleanup();
afterEach(() => cleanup.run());

/** The proxies here play their part from a script, and connect nowhere. */
async function dialThrough(scheme, script) {
  const port = await startTcpServer(cleanup, script);
  return dialler(upstreamUrl.parse(`${scheme}://me:p%40ss@127.0.0.1:${port}`))(
    '127.0.0.9',
    443,
    new AbortController().signal,
  );
}

const socksProxy = (reply, heard) => async (socket) => {
  for (const [bytes, answer] of [
    [3, [5, 2]],
    [9, [1, 0]],
  ] as const) {
    heard.push(await readExactly(socket, bytes));
    socket.write(Buffer.from(answer));
  }
  heard.push(await readExactly(socket, 10));
  socket.end(Buffer.of(5, reply, 0, 3, 1, 120, 0, 0, ...Buffer.from('banner')));
};

test('a SOCKS5 proxy gets the login and the address, and what follows its reply is kept', async () => {
  const heard = [];
  expect(String(await readAll(await dialThrough('socks5', socksProxy(0, heard))))).toBe('banner');
  expect(heard.map((bytes) => bytes.toString('hex'))).toEqual([
    '050102',
    '01026d650470407373',
    '050100017f00000901bb',
  ]);
});

test('an HTTP proxy likewise', async () => {
  let heard;
  const socket = await dialThrough('http', async (proxy) => {
    [heard] = await once(proxy, 'data');
    proxy.end('HTTP/1.1 200 OK\r\n\r\nbanner');
  });
  expect(String(await readAll(socket))).toBe('banner');
  expect(String(heard)).toMatch(/^CONNECT 127\.0\.0\.9:443 HTTP\/1\.1\r\n[^]*Basic bWU6cEBzcw==/);
});

test("a proxy's refusal is passed on, and a proxy that is down is not blamed on the destination", async () => {
  const forbidding = (socket) => socket.once('data', () => socket.end('HTTP/1.1 403 No\r\n\r\n'));
  expect(await dialThrough('socks5', socksProxy(5, [])).catch(refusalOf)).toBe('connection-refused');
  expect(await dialThrough('http', forbidding).catch(refusalOf)).toBe('not-allowed');
  const down = dialler(upstreamUrl.parse(`socks5://127.0.0.1:${await freePort()}`));
  expect(await down('127.0.0.9', 443, new AbortController().signal).catch(refusalOf)).toBe('failed');
});

test('the resolver asks the given server for the name as it stands', async () => {
  const asked = new Set();
  const server = createSocket('udp4').on('message', (query, { port, address }) => {
    const question = query.subarray(12, query.indexOf(0, 12) + 5);
    const name = question.toString('latin1', 1, question.length - 5).toLowerCase();
    const answers = name === 'known' && question.at(-3) === 1 ? 1 : 0;
    asked.add(name);
    const header = Buffer.of(
      query[0],
      query[1],
      0x81,
      name === 'known' ? 0x80 : 0x83,
      0,
      1,
      0,
      answers,
      0,
      0,
      0,
      0,
    );
    const answer = Buffer.from('c00c000100010000003c00047f000009'.repeat(answers), 'hex');
    server.send(Buffer.concat([header, question, answer]), port, address);
  });
  await once(server.bind(0, '127.0.0.1'), 'listening');
  cleanup.add(() => server.close());
  const resolve = dnsResolver([{ host: '127.0.0.1', port: server.address().port }]);
  expect(await resolve('known', new AbortController().signal)).toEqual(['127.0.0.9']);
  expect(await resolve('unknown', new AbortController().signal).catch(refusalOf)).toBe('name-not-found');
  expect([...asked]).toEqual(['known', 'unknown']);
});
