import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Cleanup, eventually } from '#tests/support/processes';
import * as net from '#tests/support/sockets';
import { CascadeError } from '../errors';
import { createHttpProxy } from './http';
import { TIME_LIMITS } from './http/time-limits';
import { startProxy } from './proxy';

const cleanup = new Cleanup();
afterEach(() => cleanup.run());

const head = (...lines) => `${lines.join('\r\n')}\r\n\r\n`;
const get = (host = 'site', ...lines) => head(`GET http://${host}/ HTTP/1.1`, ...lines);
const ok = (body = 'ok') => head('HTTP/1.1 200 OK', `Content-Length: ${body.length}`) + body;
const POST = 'POST http://site/ HTTP/1.1';
const CHUNKED = 'Transfer-Encoding: chunked';
const answering = (answer) => (socket) => socket.on('data', () => socket.write(answer));
const answeringOnce = (answer) => (socket) => socket.once('data', () => socket.end(answer));
const hears = async (socket, text) =>
  expect(String(await net.readExactly(socket, Buffer.byteLength(text)))).toBe(text);

/** A proxy whose every destination is one server on loopback. */
async function start(onSocket = answering(ok()), { limits = undefined, onOpen = undefined } = {}) {
  const [targets, origins] = [[], []];
  const originPort = await net.startTcpServer(cleanup, (socket) => {
    const origin = { socket, bytes: Buffer.alloc(0), heard: () => String(origin.bytes), isOver: false };
    origins.push(origin);
    socket.on('data', (bytes) => (origin.bytes = Buffer.concat([origin.bytes, bytes])));
    for (const event of ['end', 'close']) socket.on(event, () => (origin.isOver = true));
    onSocket(socket, origins.length);
  });
  const open = async (target) => {
    targets.push(target);
    const stream = await net.dial(originPort);
    cleanup.add(() => stream.destroy());
    onOpen?.(stream);
    return stream;
  };
  let port;
  if (limits === undefined) {
    const proxy = await startProxy({ host: '127.0.0.1', port: 0 }, open);
    cleanup.add(() => proxy.close());
    port = proxy.address.port;
  } else {
    const proxy = createHttpProxy(open, () => {}, { ...TIME_LIMITS, ...limits });
    port = await net.startTcpServer(cleanup, (socket) => proxy.emit('connection', socket));
  }
  const send = async (text) => {
    const socket = await net.dial(port);
    cleanup.add(() => socket.destroy());
    socket.write(text);
    return socket;
  };
  const ask = async (text) => String(await net.readAll((await send(text)).end()));
  return { targets, origins, send, ask };
}

describe('a request', () => {
  const cookies = `Cookie: ${'c'.repeat(40_000)}`;
  test.each([
    ['UTF-8 in its target', head('GET http://site/?q=ä HTTP/1.1', 'Host: site')],
    ['an unknown method', head('CHECKIN http://site/ HTTP/1.1', 'Host: site')],
    ['40 kB of cookies', get('site', 'Host: site', cookies)],
    ['MKCOL and no body', head('MKCOL http://site/new HTTP/1.1', 'Host: site')],
    ['POST and no length', head(POST, 'Host: site')],
    ['its own order, case and spacing', get('site', 'b:1', 'hOST:  site', 'A: à\t', 'b: 2', 'Empty:')],
    ['a length', `${head(POST, 'content-length:004', 'Host: site')}body`],
    [
      'chunks, extensions and a trailer',
      `${head(POST, 'Host: site', CHUNKED, 'Trailer: Sum')}` +
        `02;a="b"\r\nhi\r\nA\r\n0123456789\r\n0\r\nSum: 1\r\n\r\n`,
    ],
  ])('with %s arrives as it was sent', async (_name, request) => {
    const { send, origins } = await start(() => {});
    await send(request);
    const expected = request.replace('http://site', '');
    await eventually(() => origins[0].bytes.length >= Buffer.byteLength(expected));
    expect(origins[0].heard()).toBe(expected);
  });

  test.each([
    [get('u:p@site:81', 'Host: a', 'Host: b'), head('GET / HTTP/1.1', 'Host: site:81')],
    [head('OPTIONS http://site HTTP/1.1'), head('OPTIONS * HTTP/1.1', 'Host: site')],
    [head('GET http://site?a#b HTTP/1.0'), head('GET /?a HTTP/1.0', 'Host: site', 'Connection: close')],
    [
      get('site', 'Proxy-Authorization: x', 'Connection: a', 'A: 1', 'TE: gzip', 'Upgrade: x'),
      head('GET / HTTP/1.1', 'Host: site'),
    ],
    [
      `${head(POST, 'Connection: content-length, host', 'Content-Length: 2')}hi`,
      `${head('POST / HTTP/1.1', 'Host: site', 'Content-Length: 2')}hi`,
    ],
    [
      `${head(POST, 'Connection: transfer-encoding', 'Transfer-Encoding:\tChunked')}` +
        `0\r\n${head('Proxy-Authorization: x', 'Content-Length: 1')}`,
      `${head('POST / HTTP/1.1', 'Host: site', CHUNKED)}0\r\n\r\n`,
    ],
  ])('%j arrives as %j', async (request, expected) => {
    const { send, origins } = await start(() => {});
    await send(request);
    await eventually(() => origins[0].bytes.length >= expected.length);
    expect(origins[0].heard()).toBe(expected);
  });

  test.each([
    ['CONNECT ::1:8080', '::1', 8080],
    ['CONNECT 2001:db8::1:443', '2001:db8::1', 443],
    ['CONNECT [::1]:80', '::1', 80],
    ['GET http://[::1]/', '::1', 80],
    ['GET http://site:/', 'site', 80],
    ['GET http://bücher.example/', 'xn--bcher-kva.example', 80],
  ])('%s is understood', async (line, host, port) => {
    const { send, targets } = await start();
    await hears(await send(head(`${line} HTTP/1.1`)), 'HTTP/1.1 200');
    expect(targets).toEqual([{ host, port }]);
  });

  test.each(['CONNECT ::1', 'CONNECT site', 'GET https://site/', 'GET http://a@b@c/', 'GET http://a:99999/'])(
    '%s leads nowhere',
    async (line) => {
      const { ask, targets } = await start();
      expect(await ask(head(`${line} HTTP/1.1`))).toMatch(/^HTTP\/1.1 400 [^]*not a host and port/);
      expect(targets).toEqual([]);
    },
  );
});

describe('an answer', () => {
  const EMPTY = 'Content-Length: 0';
  test.each([
    ['UTF-8 in Location', head('HTTP/1.1 302 Gefünden', 'Location: /café', EMPTY)],
    ['a Cyrillic name', head('HTTP/1.1 200 OK', 'Content-Disposition: inline; filename="Россия.txt"', EMPTY)],
    [
      '40 kB of headers',
      head('HTTP/1.1 200 OK', ...Array(40).fill(`Set-Cookie: ${'c'.repeat(1000)}`), EMPTY),
    ],
    ['an odd status and no reason', head('HTTP/1.1 999', EMPTY)],
    ['chunks and a trailer', `${head('HTTP/1.1 200 OK', CHUNKED)}2;a\r\nhi\r\n0\r\nSum: 1\r\n\r\n`],
    ['early hints', head('HTTP/1.1 103 Early Hints', 'Link: </a>') + ok()],
    ['a length but no body', head('HTTP/1.1 304 Not Modified', 'Content-Length: 5')],
  ])('with %s arrives as it was sent', async (_name, answer) => {
    const { ask } = await start(answering(answer));
    expect(await ask(get() + get())).toBe(answer + answer);
  });

  test('keeps bytes that are not UTF-8', async () => {
    const answer = Buffer.from(head('HTTP/1.1 200 OK', 'X: \xa0\xe4\xff\x01\xa0', EMPTY), 'latin1');
    const { send } = await start(answering(answer));
    expect(await net.readAll((await send(get())).end())).toEqual(answer);
  });

  test.each([
    ['HTTP/1.1 200 OK\nContent-Length: 2\n\nok', ok()],
    [`${head('HTTP/1.1 200 OK', 'Content-Length: 2', 'Content-Length: 2')}ok`, ok()],
    [`${head('HTTP/1.1 200 OK', 'Content-Length: 2, 2')}ok`, ok()],
    [`${head('HTTP/1.0 200 OK', 'no field', ' folded', 'Connection: close', 'Content-Length: 2')}ok`, ok()],
    [head('HTTP/1.1 204 No', 'A: b', '\t c', 'D : e'), head('HTTP/1.1 204 No', 'A: b c', 'D: e')],
    [
      `HTTP/1.1 200 OK\n${CHUNKED}\n\n2 \nok\n0\n\n`,
      `${head('HTTP/1.1 200 OK', CHUNKED)}2\r\nok\r\n0\r\n\r\n`,
    ],
    [`${head('HTTP/1.0 200 OK')}ok`, `${head('HTTP/1.1 200 OK', CHUNKED)}2\r\nok\r\n0\r\n\r\n`],
  ])('%j is served as %j', async (answer, expected) => {
    const { ask } = await start(answeringOnce(answer));
    expect(await ask(get() + get())).toBe(expected + expected);
  });

  test('to HEAD has no body', async () => {
    const answer = head('HTTP/1.1 200 OK', 'Content-Length: 5');
    const { ask } = await start(answering(answer));
    expect(await ask(head('HEAD http://site/ HTTP/1.1').repeat(2))).toBe(answer + answer);
  });

  test('to HTTP/1.0 has neither chunks nor interim answers', async () => {
    const answer = `${head('HTTP/1.1 100 Continue')}${head('HTTP/1.1 200 OK', CHUNKED)}2\r\nok\r\n0\r\n\r\n`;
    const { send } = await start(answering(answer));
    const socket = await send(head('GET http://site/ HTTP/1.0', 'Connection: keep-alive'));
    expect(String(await net.readAll(socket))).toBe(`${head('HTTP/1.1 200 OK', 'Connection: close')}ok`);
  });

  test.each([
    `${head('HTTP/1.1 200 OK', 'Content-Length: 9')}part`,
    `${head('HTTP/1.1 200 OK', CHUNKED)}4\r\npart\r\n`,
    `${head('HTTP/1.1 200 OK', CHUNKED)}2\r\npart\r\n0\r\n\r\n`,
  ])('%j ends in a reset', async (answer) => {
    const { send } = await start(answeringOnce(answer));
    expect(await net.wasReset(await send(get()))).toBe(true);
  });
});

describe('smuggling', () => {
  const AMBIGUOUS = [
    'Content-Length: 1\r\nContent-Length: 2',
    'Content-Length: 1, 2',
    `Content-Length: 5\r\n${CHUNKED}`,
    ...['+1', '-1', '0x1', '1 1', '1,', '', '9'.repeat(20)].map((length) => `Content-Length: ${length}`),
    ...['gzip, chunked', 'chunked, chunked', 'chunked,', 'identity', '\vchunked', '"chunked"', ''].map(
      (coding) => `Transfer-Encoding: ${coding}`,
    ),
    `${CHUNKED}\r\n${CHUNKED}`,
    'Transfer-Encoding : chunked',
    'Content-Length\t: 1',
    'Transfer-Encoding:\r\n chunked',
    'A: b\rContent-Length: 1',
    'A: b\0',
  ];

  test.each([
    ...[
      ...AMBIGUOUS,
      'Content-Length: 1\r\nContent-Length: 1',
      'A : b',
      'A: b\r\n c',
      ' A: b',
      'A: b\nC: d',
      'A',
    ].map((lines) => head(POST, lines)),
    head('POST http://site/ HTTP/1.0', CHUNKED),
    head('CONNECT site:1 HTTP/1.1', 'Content-Length: 1'),
    head('GET http://site/a b HTTP/1.1'),
    head('GET http://site/\t HTTP/1.1'),
    head('GET http://site/ HTTP/2.0'),
  ])('the request %j is refused, with all behind it', async (request) => {
    const { ask, targets } = await start();
    expect(await ask(request + get())).toMatch(/^HTTP\/1.1 400 [^]*\r\n\r\n.*your program's request.*\n$/);
    expect(targets).toEqual([]);
  });

  test.each([
    '2\nhi',
    '2;a\rb\r\nhi',
    '2;a="\r\nhi',
    '0x2\r\nhi',
    '2 \r\nhi',
    '1\r\nhi',
    'f'.repeat(17),
    '0\r\n x',
  ])('nothing goes on from the bad chunk %j', async (chunk) => {
    const { ask, origins } = await start(() => {});
    const page = await ask(`${head(POST, CHUNKED)}${chunk}\r\n0\r\n\r\n${get('other')}`);
    expect(page).toMatch(/^HTTP\/1.1 400 [^]*not valid HTTP/);
    await eventually(() => origins[0].isOver);
    expect(head('POST / HTTP/1.1', 'Host: site', CHUNKED).startsWith(origins[0].heard())).toBe(true);
    expect(origins).toHaveLength(1);
  });

  test.each(AMBIGUOUS)('an answer with %j is refused', async (lines) => {
    const { ask } = await start(answering(head('HTTP/1.1 200 OK', lines)));
    expect(await ask(get())).toMatch(/^HTTP\/1.1 502 [^]*the destination's answer is not valid/);
  });

  test.each([0, 20])('an answer that nobody asked for, %d ms later, is not served', async (delayMs) => {
    const { send, origins } = await start(answering(ok() + (delayMs === 0 ? ok('forged') : '')));
    const socket = await send(get());
    await hears(socket, ok());
    if (delayMs > 0) origins[0].socket.write(await sleep(delayMs, ok('forged')));
    await eventually(() => origins[0].isOver);
    expect(String(await net.readAll(socket.end(get())))).toBe(ok());
  });
});

describe('an upgrade', () => {
  const UPGRADE = ['Connection: Upgrade', 'Upgrade: websocket'];
  const SWITCHED = head('HTTP/1.1 101 Switching Protocols', ...UPGRADE);

  test('is a tunnel after the 101, and early bytes wait for it', async () => {
    const { send, origins } = await start(() => {});
    const socket = await send(`${get('site', ...UPGRADE)}early`);
    await eventually(() => origins[0].heard());
    expect(origins[0].heard()).toBe(head('GET / HTTP/1.1', 'Host: site', ...UPGRADE));
    origins[0].socket.write(`${SWITCHED}hello `);
    net.echo(origins[0].socket);
    await hears(socket, `${SWITCHED}hello early`);
    expect(String(await net.readAll(socket.end('\0late')))).toBe('\0late');
  });

  test('that is declined leaves a connection for HTTP', async () => {
    const { ask, targets } = await start();
    expect(await ask(get('site', ...UPGRADE) + get('other'))).toBe(ok() + ok());
    expect(targets.map(({ host }) => host)).toEqual(['site', 'other']);
  });
});

describe('Expect: 100-continue', () => {
  const request = head(POST, 'Expect: 100-continue', 'Content-Length: 4');
  const DENIED = ['HTTP/1.1 401 Unauthorized', 'Content-Length: 0'];

  test("gets the origin's 401, and no 100", async () => {
    const { send, origins } = await start(answeringOnce(head(...DENIED, 'Connection: close')));
    expect(String(await net.readAll(await send(request)))).toBe(head(...DENIED, 'Connection: close'));
    expect(origins[0].heard()).toContain('Expect: 100-continue');
  });

  test('gets the 401 even if the program has stopped sending', async () => {
    const { ask } = await start((socket) => socket.on('end', () => socket.end(head(...DENIED))));
    expect(await ask(request)).toBe(head(...DENIED));
  });

  test.each([
    [head('HTTP/1.1 100 Continue'), 'body', /body$/],
    [head(...DENIED), `body${get()}`, /bodyGET \/ /],
  ])('may send its body after %j', async (first, more, heard) => {
    const { send, origins } = await start((socket) => socket.once('data', () => socket.write(first)));
    const socket = await send(request);
    await hears(socket, first);
    socket.write(more);
    await eventually(() => heard.test(origins[0].heard()));
    origins[0].socket.write(ok());
    await hears(socket, ok());
  });
});

describe('connections to origins', () => {
  const numbered = (socket, number) => answering(ok(String(number)))(socket);
  const numbersIn = (text) => text.match(/(?<=\r\n\r\n)\d/g).join('');

  test("last as long as the program's, and serve one origin and one program each", async () => {
    const { ask, origins } = await start(numbered);
    expect(numbersIn(await ask(['a', 'a', 'b', 'A:80', 'a:81'].map((host) => get(host)).join('')))).toBe(
      '11213',
    );
    expect(numbersIn(await ask(get('a')))).toBe('4');
    await eventually(() => origins.every(({ isOver }) => isOver));
  });

  test('are kept for HTTP/1.0 that asks for it', async () => {
    const { ask } = await start(numbered);
    const text = await ask(head('GET http://a/ HTTP/1.0', 'Proxy-Connection: Keep-Alive').repeat(2));
    expect(text).toBe(`${head('HTTP/1.1 200 OK', 'Content-Length: 1', 'Connection: keep-alive')}1`.repeat(2));
  });

  test('are kept for the last four origins', async () => {
    const { ask } = await start(numbered);
    expect(numbersIn(await ask([...'abcdeba'].map((host) => get(host)).join('')))).toBe('1234526');
  });

  test('serve any number of pipelined requests', async () => {
    const { ask } = await start();
    expect(await ask(get().repeat(200))).toBe(ok().repeat(200));
  });

  test.each([
    ['GET is repeated', get(), ok() + ok(), 2],
    ['POST is left to the program', head(POST), ok(), 1],
  ])('may close under a request: %s', async (_name, request, expected, connections) => {
    const { ask, targets } = await start((socket) =>
      socket.once('data', () => socket.once('data', () => socket.end()).write(ok())),
    );
    expect([await ask(get() + request), targets.length]).toEqual([expected, connections]);
  });

  test('end when the program goes away', async () => {
    const { send, origins } = await start(() => {});
    const socket = await send(get());
    await eventually(() => origins[0].heard());
    socket.resetAndDestroy();
    await eventually(() => origins[0].isOver);
  });
});

describe('an error page', () => {
  test.each([
    ['SSH-2.0-Server\r\n', /destination's answer is not valid/, /Antwort des Ziels ist kein/],
    [
      head('HTTP/1.1 200 OK', `X: ${'x'.repeat(256 * 1024)}`),
      /destination's answer are too large/,
      /zu groß/,
    ],
    ['', /destination closed the connection/, /Ziel hat die Verbindung ohne/],
    ['HTTP/1.1 200 OK\r\n', /destination closed the connection/, /Ziel hat die Verbindung ohne/],
  ])('blames the origin for bad answer %#', async (answer, english, german) => {
    const { ask } = await start(answeringOnce(answer));
    const [first, second] = (await ask(get('secret') + get('secret', 'Accept-Language: de'))).split(
      /(?<=\n)(?=HTTP)/,
    );
    expect([first, second]).toEqual([expect.stringMatching(english), expect.stringMatching(german)]);
    for (const page of [first, second]) expect(page).toMatch(/^HTTP\/1.1 502 (?![^]*secret)/);
  });

  test.each([
    [
      get('site', 'Accept-Language: de', `X: ${'x'.repeat(256 * 1024)}`),
      /^HTTP\/1.1 431 [^]*Ihres Programms/,
    ],
    [`${head(POST, 'Content-Length: 9')}part`, /^HTTP\/1.1 400 [^]*your program broke off/],
    ['\x16\x03\x01\0', /^HTTP\/1.1 400 [^]*your program's request/],
  ])('blames the program for bad request %#', async (request, page) => {
    const { ask } = await start((socket) => socket.on('end', () => socket.end()));
    expect(await ask(request)).toMatch(page);
  });

  test.each([get(), head('HEAD http://site/ HTTP/1.1'), `${head(POST, 'Content-Length: 9')}part`])(
    "is the same whenever the cascade's refusal of %j comes",
    async (request) => {
      const refusal = new CascadeError('not-allowed');
      const pages = [];
      for (const onOpen of [
        () => {
          throw refusal;
        },
        (stream) => stream.destroy(refusal),
        (stream) => setTimeout(() => stream.destroy(refusal), 30),
      ]) {
        const { send } = await start(() => {}, { onOpen });
        const socket = await send(request);
        await once(socket, 'readable');
        pages.push(String(await net.readAll(socket.end())));
      }
      expect(pages[0]).toMatch(request.startsWith('HEAD') ? /^HTTP\/1.1 403 [^]*\r\n\r\n$/ : /exit policy/);
      expect(pages).toEqual([pages[0], pages[0], pages[0]]);
    },
  );
});

describe('a time limit', () => {
  const untilEnd = async (socket) => String(await net.readAll(await socket));

  test.each([
    ['an idle connection', { headMs: 200 }, '', /^$/],
    ['an unfinished head', { headMs: 200 }, `${POST}\r\n`, /^HTTP\/1.1 408 [^]*your program/],
    ['an unfinished body', { stallMs: 200 }, head(POST, CHUNKED), /^HTTP\/1.1 408 [^]*your program/],
    ['a silent origin', { answerMs: 200 }, get('a', 'Connection: close'), /^HTTP\/1.1 504 [^]*destination/],
  ])('ends %s', async (_name, limits, request, page) => {
    const { send } = await start(() => {}, { limits });
    expect(await untilEnd(send(request))).toMatch(page);
  });

  test('ends the wait of a program that may have gone', async () => {
    const { send, origins } = await start(() => {}, { limits: { stallMs: 200 } });
    (await send(get())).end();
    await eventually(() => origins[0].isOver);
  });

  test('ends a download that is not read, which does not pile up', async () => {
    const endless = (socket) => socket.write(head('HTTP/1.1 200 OK'), () => net.flood(socket));
    const { send, origins } = await start(endless, { limits: { stallMs: 500 } });
    await send(get());
    await eventually(() => origins[0].isOver);
    expect(origins[0].socket.bytesWritten).toBeLessThan(64 * 2 ** 20);
  });

  test('ends an upload that is not read, and the wait for the program to close', async () => {
    const { send } = await start((socket) => socket.pause(), { limits: { stallMs: 500, lingerMs: 300 } });
    const socket = await send(head(POST, `Content-Length: ${2 ** 40}`));
    net.flood(socket);
    await hears(socket, 'HTTP/1.1 504');
    await eventually(() => socket.destroyed);
  });
});
