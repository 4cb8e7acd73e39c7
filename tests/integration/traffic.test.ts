import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';
import { certificatesToPem, tlsIdentity } from '#libs/pki/formats';
import { metric, residentMiB, startCascade } from '../support/cascade';
import { Cleanup, eventually, freePort, runProgram } from '../support/processes';
import * as net from '../support/sockets';

const MIB = 2 ** 20;
const cleanup = new Cleanup();
const targets = new Set();
let cascade, client, echoPort, webPort;

const tcpServer = async (onSocket, host = undefined) => {
  const port = await net.startTcpServer(cleanup, onSocket, host);
  targets.add(port);
  return port;
};
const through = (port, host = '127.0.0.1') => net.socksConnect(client.port, host, port);
const curl = (...args) => runProgram('curl', ['-sS', '--max-time', '30', ...args]);

function describeRequest(request, response) {
  net.readAll(request).then((body) => {
    const { method, url, rawHeaders } = request;
    response.end(
      JSON.stringify({ method, url, rawHeaders, body: String(body), port: request.socket.localPort }),
    );
  });
}

beforeAll(async () => {
  cascade = await startCascade(cleanup, { args: ['--log-level', 'trace'] });
  client = await cascade.startClient(['--log-level', 'trace']);
  echoPort = await tcpServer(net.echo);
  webPort = await net.listenOnLoopback(cleanup, http.createServer(describeRequest));
});
afterAll(() => cleanup.run());

describe('streams', () => {
  test('64 MiB arrive intact each way', async () => {
    const expected = await net.digestOf(net.noise(64 * MIB));
    let uploaded;
    const port = await tcpServer((socket) => {
      uploaded = net.digestOf(socket);
      net.noise(64 * MIB).pipe(socket);
    });
    const socket = await through(port);
    net.noise(64 * MIB).pipe(socket);
    expect([await net.digestOf(socket), await uploaded]).toEqual([expected, expected]);
  });

  test('200 connections are open at once, and each gets its own bytes', async () => {
    const sockets = await Promise.all(Array.from({ length: 200 }, () => through(echoPort)));
    expect(await metric(cascade.mixes[2], 'mixcascade_mix_exit_connections')).toBeGreaterThanOrEqual(200);
    const texts = sockets.map((_, index) => `connection ${index};`.repeat(500));
    const answers = await Promise.all(sockets.map((socket, index) => net.readAll(socket.end(texts[index]))));
    expect(answers.map(String)).toEqual(texts);
  });

  test("an answer comes after the client's half-close", async () => {
    const port = await tcpServer(async (socket) => {
      const question = await net.readAll(socket);
      await sleep(200);
      socket.end(`${question}!`);
    });
    expect(await net.ping(client.port, port, 'question')).toBe('question!');
  });

  test('a server speaks first, and still listens after its own half-close', async () => {
    let heard;
    const port = await tcpServer((socket) => (heard = net.readAll(socket.end('220 hello'))));
    const socket = await through(port);
    expect(String(await net.readAll(socket))).toBe('220 hello');
    socket.end('bye');
    expect(String(await heard)).toBe('bye');
  });

  test.each(['::1', '[::1]', 'localhost'])('%s reaches a server that has only IPv6', async (host) => {
    const socket = await through(await tcpServer(net.echo, '::1'), host);
    expect(String(await net.readAll(socket.end('six')))).toBe('six');
  });

  test('a name falls back from IPv6 to IPv4', async () => {
    expect(String(await net.readAll((await through(echoPort, 'localhost')).end('four')))).toBe('four');
  });

  test("a destination's reset reaches the program as a reset, and the other way round", async () => {
    const resetting = await tcpServer((socket) =>
      socket.once('data', () => socket.write('part', () => socket.resetAndDestroy())),
    );
    const download = await through(resetting);
    download.write('go');
    expect(await net.wasReset(download)).toBe(true);

    let outcome;
    const upload = await through(await tcpServer((socket) => (outcome = net.wasReset(socket))));
    await eventually(() => outcome !== undefined);
    upload.write('part', () => upload.resetAndDestroy());
    expect(await outcome).toBe(true);
  });

  test('a stalled reader and an endless upload hold up nobody, and stop being fed', async () => {
    const other = await cascade.startClient();
    const sources = [];
    const endless = await tcpServer((socket) => net.flood(socket) ?? sources.push(socket));
    const deaf = await tcpServer(() => {});
    const processes = [client, ...cascade.mixes];
    const before = await Promise.all(processes.map(residentMiB));
    const [stalled, upload] = [await through(endless), await through(deaf)];
    net.flood(upload);
    sources.push(upload);

    const written = () => sources.reduce((sum, socket) => sum + socket.bytesWritten, 0);
    await eventually(async () => written() === (await sleep(500).then(written)));
    expect(written()).toBeLessThan(64 * MIB);
    expect([await net.ping(other.port, echoPort), await net.ping(client.port, echoPort)]).toEqual([
      'ping',
      'ping',
    ]);

    // An upload that is taken as fast as it comes must not pile up either.
    let taken = 0;
    const busy = await through(
      await tcpServer((socket) => socket.on('data', ({ length }) => (taken += length))),
    );
    net.flood(busy);
    while (taken < 200 * MIB) expect(await net.ping(other.port, echoPort)).toBe('ping');
    const after = await Promise.all(processes.map(residentMiB));
    expect(Math.max(...after.map((size, index) => size - before[index]))).toBeLessThan(150);
    for (const socket of [stalled, upload, busy]) socket.resetAndDestroy();
    await other.stop();
  }, 120_000);
});

describe('SOCKS', () => {
  const handshakes = () => ({
    'SOCKS5 without a login': [Buffer.of(5, 1, 0, ...net.socksRequest('localhost', echoPort)), 12],
    'SOCKS5 with a login': [
      Buffer.of(5, 1, 2, 1, 1, 97, 1, 98, 5, 1, 0, 1, 127, 0, 0, 1, echoPort >> 8, echoPort),
      14,
    ],
    SOCKS4a: [Buffer.of(4, 1, echoPort >> 8, echoPort, 0, 0, 0, 1, 97, 0, ...Buffer.from('localhost\0')), 8],
    'HTTP CONNECT': [Buffer.from(`CONNECT localhost:${echoPort} HTTP/1.1\r\n\r\n`), 39],
  });
  const names = ['SOCKS5 without a login', 'SOCKS5 with a login', 'SOCKS4a', 'HTTP CONNECT'];

  test.each(names)('%s, byte by byte', async (name) => {
    const [handshake, replyBytes] = handshakes()[name];
    const socket = await net.dial(client.port);
    for (const byte of handshake) await sleep(2, socket.write(Buffer.of(byte)));
    await net.readExactly(socket, replyBytes);
    expect(String(await net.readAll(socket.end('payload')))).toBe('payload');
  });

  test.each(names)('%s, in one write with the payload and the end', async (name) => {
    const [handshake, replyBytes] = handshakes()[name];
    const socket = (await net.dial(client.port)).end(Buffer.concat([handshake, Buffer.from('payload')]));
    expect(String((await net.readAll(socket)).subarray(replyBytes))).toBe('payload');
  });

  test.each(['socks5h://', 'socks5h://name:secret@', 'socks4a://', 'http://', '-px http://'])(
    'curl with %s',
    async (proxy) => {
      const url = `http://localhost:${webPort}/page`;
      const { stdout } = await curl(
        ...`${proxy.startsWith('-') ? '' : '-x '}${proxy}127.0.0.1:${client.port}`.split(' '),
        url,
      );
      expect(JSON.parse(stdout).url).toBe('/page');
    },
  );

  test("the exit's refusals come back as the matching reply or status", async () => {
    const cases = [
      ['127.0.0.1', 25, 2, 403],
      ['127.0.0.1', await freePort(), 5, 502],
      ['no..name', 80, 4, 502],
    ] as const;
    for (const [host, port, reply, status] of cases) {
      await expect(through(port, host)).rejects.toMatchObject({ reply });
      for (const line of [`CONNECT ${host}:${port}`, `GET http://${host}:${port}/`]) {
        const socket = (await net.dial(client.port)).end(`${line} HTTP/1.1\r\nAccept-Language: de\r\n\r\n`);
        expect(String(await net.readAll(socket))).toMatch(new RegExp(`^HTTP/1.1 ${status} [^]*(Ziel)`));
      }
    }
  });
});

describe('plain HTTP', () => {
  const ask = (options, body = undefined) =>
    new Promise((resolve, reject) => {
      const request = http.request({ host: '127.0.0.1', port: client.port, ...options }, (response) => {
        net
          .readAll(response)
          .then((bytes) => resolve({ response, text: String(bytes), reused: request.reusedSocket }), reject);
      });
      request.on('error', reject).end(body);
    });

  test('one kept-alive connection serves two hosts, each with its own', async () => {
    const otherPort = await net.listenOnLoopback(cleanup, http.createServer(describeRequest));
    const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
    const first = await ask({ agent, path: `http://127.0.0.1:${webPort}/one` });
    const second = await ask({ agent, path: `http://localhost:${otherPort}/two` });
    agent.destroy();
    expect(second.reused).toBe(true);
    expect(JSON.parse(first.text)).toMatchObject({ port: webPort, url: '/one' });
    expect(JSON.parse(second.text)).toMatchObject({ port: otherPort, url: '/two' });
  });

  test("a request goes on as it came, without the proxy's own headers", async () => {
    const headers = [
      'Host',
      'other',
      'X-Kept',
      '1',
      'Proxy-Authorization',
      'Basic eA==',
      'Connection',
      'x-hop',
    ].concat(['X-Hop', '1', 'Transfer-Encoding', 'chunked']);
    const { text } = await ask(
      { method: 'POST', path: `http://localhost:${webPort}/a/../b?q='`, headers },
      'body',
    );
    expect(JSON.parse(text)).toMatchObject({
      url: "/a/../b?q='",
      body: 'body',
      rawHeaders: ['Host', `localhost:${webPort}`, 'X-Kept', '1', 'Transfer-Encoding', 'chunked'],
    });
  });

  test.each(['Content-Length: 100\r\n', ''])(
    'a cut body is no whole one, with the header %j',
    async (header) => {
      const port = await tcpServer((socket) => {
        socket.once('data', () => socket.write(`HTTP/1.1 200 OK\r\n${header}\r\npart`));
        setTimeout(() => socket.resetAndDestroy(), 500);
      });
      await expect(ask({ path: `http://127.0.0.1:${port}/` })).rejects.toMatchObject({ code: 'ECONNRESET' });
    },
  );

  test('a body keeps its length behind a thousand headers', async () => {
    let heard = '';
    const port = await tcpServer((socket) => socket.on('data', (bytes) => (heard += bytes)));
    const socket = await net.dial(client.port);
    socket.write(
      `GET http://127.0.0.1:${port}/ HTTP/1.1\r\n${'a: 1\r\n'.repeat(1100)}Content-Length: 4\r\n\r\nbody`,
    );
    await eventually(() => heard.endsWith('body'));
    expect(heard).toContain('Content-Length: 4');
    socket.resetAndDestroy();
  });

  test.each([
    '101 Switching\r\nUpgrade: x\r\nConnection: upgrade',
    '101 Switching',
    '200 OK\r\nTransfer-Encoding: gzip, chunked',
    '099 Low',
  ])('the answer %j becomes a 502', async (head) => {
    const port = await tcpServer((socket) =>
      socket.once('data', () => socket.write(`HTTP/1.1 ${head}\r\n\r\n`)),
    );
    const { response, text } = await ask({ path: `http://127.0.0.1:${port}/` });
    expect([response.statusCode, text]).toEqual([502, expect.stringContaining("the destination's answer")]);
  });

  test("curl's requests share one connection to the origin, and their bytes stay as they are", async () => {
    let connections = 0;
    const port = await tcpServer((socket) => {
      connections++;
      socket.on('data', (bytes) =>
        socket.write(`HTTP/1.1 200 OK\nLocation: /café\nContent-Length: ${bytes.length}\n\n${bytes}`),
      );
    });
    const url = `http://127.0.0.1:${port}/`;
    const { stdout } = await curl('-ix', `127.0.0.1:${client.port}`, '-XCHECKIN', '-HX: ä', url, url);
    expect(stdout.match(/Location: \/café\r\n[^]*?CHECKIN \/ HTTP[^]*?X: ä\r\n/g)).toHaveLength(2);
    expect(connections).toBe(1);
  });

  test('an upgrade becomes a tunnel, even if the origin ends with its 101', async () => {
    const switched = 'HTTP/1.1 101 Switching\r\nUpgrade: x\r\nConnection: Upgrade\r\n\r\n';
    let heard;
    const port = await tcpServer((socket) =>
      socket.once('data', () => (heard = net.readAll(socket.end(switched)))),
    );
    const socket = await net.dial(client.port);
    socket.write(`GET http://127.0.0.1:${port}/ HTTP/1.1\r\nUpgrade: x\r\nConnection: Upgrade\r\n\r\n`);
    expect(String(await net.readAll(socket))).toBe(switched);
    socket.end('bye');
    expect(String(await heard)).toBe('bye');
  });

  test('16 MiB go up and come back in one request', async () => {
    const server = http.createServer((request, response) => request.pipe(response));
    const path = `http://127.0.0.1:${await net.listenOnLoopback(cleanup, server)}/`;
    const request = http.request({ host: '127.0.0.1', port: client.port, method: 'PUT', path });
    net.noise(16 * MIB).pipe(request);
    const [response] = await once(request, 'response');
    expect(await net.digestOf(response)).toBe(await net.digestOf(net.noise(16 * MIB)));
  });

  test('a body that ends with its connection arrives whole', async () => {
    const port = await tcpServer((socket) =>
      socket.once('data', () => socket.end('HTTP/1.0 200 OK\r\n\r\nall of it')),
    );
    expect((await ask({ path: `http://127.0.0.1:${port}/` })).text).toBe('all of it');
  });

  test('a visit to the proxy itself, or too long a header, gets an error', async () => {
    const { response, text } = await ask({ path: '/' });
    expect([response.statusCode, text]).toEqual([400, expect.stringContaining('this is a proxy')]);
    const socket = await net.dial(client.port);
    socket.write(`GET http://localhost/ HTTP/1.1\r\nX: ${'x'.repeat(256 * 1024)}\r\n\r\n`);
    expect(String(await net.readExactly(socket, 12))).toBe('HTTP/1.1 431');
  });
});

describe('the library', () => {
  test('opens a Duplex, and names the cause of a refusal', async () => {
    const library = await cascade.connect();
    expect(library.status).toMatchObject({ name: 'Test', mixes: 3, strategy: 'timed' });
    expect(String(await net.readAll((await library.open('localhost', echoPort)).end('duplex')))).toBe(
      'duplex',
    );
    await expect(library.open('127.0.0.1', 25)).rejects.toMatchObject({
      name: 'CascadeError',
      code: 'not-allowed',
    });
    await expect(library.open('a b', 80)).rejects.toMatchObject({ code: 'bad-address' });
    await expect(cascade.connect({ minusers: 5 })).rejects.toThrow('there is no option minusers');
  });

  test('gives agents for HTTP and HTTPS', async () => {
    const library = await cascade.connect();
    const get = async (module, url, options) =>
      net.readAll((await once(module.get(url, options), 'response'))[0]);
    const agent = library.httpAgent({ keepAlive: true });
    for (const path of ['/first', '/second']) {
      expect(JSON.parse(await get(http, `http://localhost:${webPort}${path}`, { agent })).url).toBe(path);
    }
    const silent = http.get(`http://localhost:${await tcpServer(() => {})}/`, { agent, timeout: 200 });
    await once(silent, 'timeout');
    silent.on('error', () => {}).destroy();
    agent.destroy();

    const server = https.createServer(tlsIdentity(cascade.pki.leaf()), describeRequest);
    const url = `https://localhost:${await net.listenOnLoopback(cleanup, server)}/secure`;
    const ca = certificatesToPem(cascade.pki.root().certificates);
    expect(JSON.parse(await get(https, url, { agent: library.httpsAgent({ ca }) })).url).toBe('/secure');
    await expect(get(https, url, { agent: library.httpsAgent() })).rejects.toThrow(/certificate/);
  });

  test('an answer that nobody listens for is discarded, and its request ends', async () => {
    const agent = (await cascade.connect()).httpAgent();
    const request = http.get(`http://localhost:${webPort}/`, { agent });
    await eventually(() => request.destroyed, 5000);
    expect(request['res'].readableEnded).toBe(true);
  });

  test('closing fails a request whose answer is under way, and none whose answer is whole', async () => {
    const library = await cascade.connect();
    const ask = async (head) => {
      const port = await tcpServer((socket) => socket.write(`HTTP/1.1 200 OK\r\n${head}\r\n\r\npage`));
      const request = http.get(`http://localhost:${port}/`, { agent: library.httpAgent() });
      return { request, response: (await once(request, 'response'))[0] };
    };
    const [partial, whole] = [await ask('Content-Length: 5'), await ask('Content-Length: 4')];
    partial.response.on('error', () => {});
    const closed = new Promise((resolve) => whole.request.once('close', resolve));
    expect(String(await net.readAll(whole.response))).toBe('page');
    library.close();
    expect(await once(partial.request, 'error')).toMatchObject([{ code: 'channel-lost' }]);
    await closed;
  });
});

test('no user address or destination is in any log or metric', async () => {
  const user = await net.dial(Number(cascade.entry.split(':')[1]), { localAddress: '127.9.8.7' });
  await net.readAll(user.end('not TLS')).catch(() => {});
  await expect(through(25, 'secret-destination.localhost')).rejects.toThrow();
  await expect(through(await freePort(), '127.6.5.4')).rejects.toThrow();
  const forbidden = new RegExp(
    `127\\.9\\.8\\.7|127\\.6\\.5\\.4|localhost|::1|:(${[...targets, webPort].join('|')})\\b`,
  );
  for (const service of [client, ...cascade.mixes]) {
    const metrics = await (await fetch(`http://${service.listening.health}/metrics`)).text();
    expect(await service.stop()).toBe(0);
    expect(service.logs().at(-1).msg).toBe('stopped');
    expect(service.stdout + service.stderr + metrics).not.toMatch(forbidden);
    expect(service.logs().length).toBeLessThan(30);
  }
});
