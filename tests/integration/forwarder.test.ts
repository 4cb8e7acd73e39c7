import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { ForwarderClient, invitationLine, loginFor, parseChallenge } from '#libs/forwarding';
import { readSettings } from '#libs/settings';
import { startForwarder } from '#services/forwarder/forwarder';
import { loadIdentity } from '#services/forwarder/identity';
import { forwarderSettings } from '#services/forwarder/settings';
import {
  fakeDialler,
  LOOPBACK,
  loopbackOnly,
  recordingContext,
  solve,
  soon,
  startCaptcha,
  talk,
} from '../support/forwarding';
import { TestPki, writeIdentity } from '../support/pki';
import { Cleanup, eventually, freePort, runCli } from '../support/processes';
import {
  digestOf,
  echo,
  flood,
  listenOnLoopback,
  noise,
  readAll,
  readExactly,
  startTcpServer,
} from '../support/sockets';

const identityFile = join(__dirname, '../formats/forwarder-identity-1.json');
const ID = 'a'.repeat(64);
const pki = new TestPki();
const cleanup = new Cleanup();
afterEach(() => cleanup.run());

function cascadeAt(entryAddresses, fields = {}) {
  const signed = { statements: [{ body: randomBytes(3000), signature: randomBytes(64), certificates: [] }] };
  return { id: ID, entryAddresses, expiresAt: Date.now() + 3_600_000, signed, ...fields };
}

async function setUp({ onMix = echo, flags = {}, parts = {} } = {}) {
  const mix = await startTcpServer(cleanup, onMix);
  const cascades = [cascadeAt([{ ...LOOPBACK, port: mix }])];
  const source = {
    read: async () => ({ cascades: cascades.map((cascade) => ({ cascade })), refusals: [] }),
    close() {},
  };
  const settings = readSettings(forwarderSettings, {
    infoservice: '127.0.0.1:1',
    trust: pki.writeTrust(cleanup.folder()),
    forwardListen: '127.0.0.1:0',
    invite: 'true',
    publicIp: '127.0.0.1',
    privateRanges: '127.0.0.0/8',
    bandwidth: '1 GB/s',
    identityFile,
    ...flags,
  });
  const [context, dial, invitations] = [recordingContext(), fakeDialler(loopbackOnly), []];
  const onInvitation = (line) => invitations.push(invitationLine.parse(line));
  const service = await startForwarder(settings, context, { source, dial, onInvitation, ...parts });
  cleanup.add(() => service.stop());
  const client = new ForwarderClient(invitations[0]);
  const open = (id = ID) => client.openEntry(id, soon());
  return {
    ...service,
    ...context,
    ...service.addresses.forward,
    mix,
    cascades,
    dial,
    invitations,
    client,
    open,
  };
}

async function tlsTo(port) {
  const socket = connect({ ...LOOPBACK, port, rejectUnauthorized: false });
  const peer = talk(cleanup, socket);
  await once(socket, 'secureConnect');
  return peer;
}

/** Sends one request on a connection of its own, and gives all that comes back, without the date. */
async function probe(port, request) {
  const peer = await tlsTo(port);
  peer.socket.write(typeof request === 'function' ? request(peer.socket) : request);
  await peer.closed;
  return peer.text.replace(/^Date: .*\r\n/gm, '');
}

const http = (line, ...headers) =>
  [`${line} HTTP/1.1`, 'Host: x', ...headers, 'Connection: close', '', ''].join('\r\n');

describe('a user', () => {
  test('gets the signed cascades, and a stream that carries every byte and the end', async () => {
    const { client, cascades, open, lines, metrics } = await setUp();
    expect(await client.fetchCascades(soon())).toEqual([cascades[0].signed]);
    const stream = await open();
    noise(8_000_000).pipe(stream);
    expect(await digestOf(stream)).toBe(await digestOf(noise(8_000_000)));
    await eventually(async () => /_connections 0\n/.test(await metrics.metrics()));
    expect(lines + (await metrics.metrics())).not.toContain('127.0.0.1');
  });

  test("gets the mix's last words, but a fault when the mix or the forwarder breaks off", async () => {
    const polite = await setUp({ onMix: (socket) => socket.end('goodbye') });
    expect(String(await readAll(await polite.open()))).toBe('goodbye');
    const rude = await setUp({ onMix: (socket) => socket.once('data', () => socket.resetAndDestroy()) });
    const [first, second] = [await rude.open(), await rude.open()];
    first.write('x');
    await expect(readAll(first)).rejects.toThrow('broke off');
    await rude.stop();
    await expect(readAll(second)).rejects.toThrow('broke off');
  });

  test('who does not read holds the mix back, and one who leaves frees it', async () => {
    let upstream;
    const { open } = await setUp({ onMix: (socket) => flood((upstream = socket)) });
    const stream = await open();
    let [before, stillFor] = [-1, 0];
    await eventually(() => {
      [stillFor, before] = [upstream.bytesWritten === before ? stillFor + 1 : 0, upstream.bytesWritten];
      return stillFor > 10;
    });
    expect(upstream.bytesWritten).toBeLessThan(64 * 2 ** 20);
    stream.destroy();
    await eventually(() => upstream.destroyed);
  });

  test('is held to the caps on connections and bandwidth', async () => {
    const { open } = await setUp({ onMix: flood, flags: { maxConnections: '2', bandwidth: '100kB' } });
    const startedAt = performance.now();
    const streams = [await open(), await open()];
    await expect(open()).rejects.toThrow('has no room');
    await Promise.all(streams.map((stream) => readExactly(stream, 30_000)));
    expect(performance.now() - startedAt).toBeGreaterThan(450);
    streams[0].destroy();
    await eventually(open);
  });

  test('reaches the IPv6 address when the IPv4 one is silent', async () => {
    const { invitations, port } = await setUp({ flags: { publicIp: '192.0.2.1,2001:db8::1' } });
    const silent = await startTcpServer(cleanup, () => {});
    const dial = fakeDialler(({ host }) => (host === '192.0.2.1' ? silent : port));
    expect(await new ForwarderClient(invitations[0], dial).fetchCascades(soon())).toHaveLength(1);
    expect(dial.asked).toEqual([`192.0.2.1:${port}`, `[2001:db8::1]:${port}`]);
  });

  test('sends nothing to another key, and takes no endless list', async () => {
    const { key, certificate: cert, pin, secret } = await loadIdentity(identityFile);
    let requests = 0;
    const server = createServer({ key, cert }, (_, response) => flood((requests++, response)));
    const port = await listenOnLoopback(cleanup, server);
    const fetchWith = (pin) =>
      new ForwarderClient({
        ipv4: Buffer.of(127, 0, 0, 1),
        ipv6: Buffer.alloc(0),
        port,
        pin,
        secret,
      }).fetchCascades(soon());
    await expect(fetchWith(randomBytes(32))).rejects.toThrow('something other than the forwarder');
    expect(requests).toBe(0);
    await expect(fetchWith(pin)).rejects.toThrow('no usable answer');
  });
});

describe('any other target', () => {
  test('is refused, however it is named', async () => {
    const { open, port, dial, invitations, cascades, mix, metrics } = await setUp();
    const target = `127.0.0.1:${mix}`;
    for (const id of ['b'.repeat(64), target, `${ID}/../x`, ID.slice(1), '']) {
      await expect(open(id)).rejects.toThrow('does not relay to this cascade');
    }
    for (const line of [
      `CONNECT ${target}`,
      `GET http://${target}/`,
      `POST //${target}`,
      `POST /v1/cascades/${ID}?to=${target}`,
    ]) {
      const answer = await probe(port, (socket) =>
        http(line, `Authorization: ${loginFor(socket, invitations[0].secret)}`),
      );
      expect(answer).toMatch(/^(HTTP\/1.1 40[34] |$)/);
    }
    cascades[0].expiresAt = Date.now();
    await expect(open()).rejects.toThrow('does not relay to this cascade');
    expect(dial.asked).toEqual([]);
    expect(await metrics.metrics()).toContain('refusals_total{cause="unknown-cascade"}');
  });

  test("is refused if a cascade's entry address leads into the volunteer's network", async () => {
    const dial = fakeDialler(() => undefined);
    const resolve = async () => ['192.168.1.1', '::ffff:127.0.0.1', '198.18.0.1'];
    const { open, cascades } = await setUp({
      flags: { privateRanges: '198.18.0.0/15' },
      parts: { dial, resolve },
    });
    const hosts = [
      '127.0.0.1',
      '10.0.0.1',
      '169.254.1.1',
      '::1',
      'fe80::1',
      '64:ff9b::a00:1',
      '0.0.0.0',
      'mix.example',
    ];
    cascades[0].entryAddresses = hosts.map((host) => ({ host, port: 80 }));
    await expect(open()).rejects.toThrow("cannot reach the cascade's first mix");
    expect(dial.asked).toEqual(['198.18.0.1:80']);
  });
});

describe('a stranger', () => {
  test('gets what a web server with nothing to show gives, even with a replayed login', async () => {
    const { port, invitations, dial } = await setUp();
    let login;
    const genuine = await probe(port, (socket) =>
      http('GET /v1/cascades', (login = `Authorization: ${loginFor(socket, invitations[0].secret)}`)),
    );
    expect(genuine).toMatch(/^HTTP\/1.1 200/);

    const { key, certificate: cert } = await loadIdentity(identityFile);
    const plain = await listenOnLoopback(
      cleanup,
      createServer({ key, cert }, (_, response) => ((response.statusCode = 404), response.end())),
    );
    for (const request of [
      http('GET /'),
      http('HEAD /v1/cascades'),
      http('GET /v1/check', login),
      http('GET /v1/cascades', login),
      http(`POST /v1/cascades/${ID}`, login, 'Transfer-Encoding: chunked'),
      (socket) => http('GET /v1/cascades', `Authorization: ${loginFor(socket, randomBytes(32))}`),
      (socket) => http('GET /v1/check', `Authorization: ${loginFor(socket, invitations[0].secret)}`),
      http('GET /v1/cascades', 'Authorization: Bearer'),
      http('POST /', 'Expect: 100-continue', 'Content-Length: 5'),
      http('GET /', 'Connection: Upgrade', 'Upgrade: websocket'),
      http('CONNECT x:1'),
      http('GET /', `Cookie: ${'x'.repeat(17_000)}`),
      `GET / HTTP/1.1\r\nHost: x\r\n\r\n${http('OPTIONS *')}`,
      '\0\x01\x02 no HTTP\r\n',
    ]) {
      expect(await probe(port, request)).toBe(await probe(plain, request));
    }
    expect(dial.asked).toEqual([]);
  });

  test('who is slow is cut off at any stage, and a user is not', async () => {
    const { port, open } = await setUp({ parts: { loginTimeoutMs: 2000 } });
    const stream = await eventually(open);
    const peers = [talk(cleanup, port), talk(cleanup, port), await tlsTo(port), await tlsTo(port)];
    peers[1].socket.write(Buffer.of(22, 3, 1));
    peers[2].socket.write('GET / HT');
    peers[3].socket.write('POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 1000000000\r\n\r\n');
    const trickle = setInterval(() => peers[3].socket.write('x'), 50);
    await Promise.all(peers.map(({ closed }) => closed)).finally(() => clearInterval(trickle));
    expect(String(await readAll(stream.end('still here')))).toBe('still here');
  });
});

describe('registration', () => {
  async function setUpRegistered(documentClass = 'infoservice', flags = {}) {
    const grpcListen = `127.0.0.1:${await freePort()}`;
    const files = writeIdentity(cleanup.folder(), 'captcha', pki.leaf(documentClass));
    const startService = () =>
      startCaptcha(cleanup, { ...files, grpcListen, privateRanges: '127.0.0.0/8', extraBits: '0' });
    const captcha = await startService();
    const forwarder = await setUp({
      flags: { forwarderCaptcha: grpcListen, publicIp: [], ...flags },
      parts: { renewalIntervalMs: 500 },
    });
    return { captcha, forwarder, startService, files };
  }
  const count = async ({ metrics }, call, outcome = 'ok') =>
    Number(
      new RegExp(`call="${call}",via="grpc",outcome="${outcome}"} (\\d+)`).exec(
        await metrics.metrics(),
      )?.[1] ?? 0,
    );

  test('is renewed, made anew when it has been forgotten, and withdrawn at the end', async () => {
    const { captcha, forwarder, startService } = await setUpRegistered();
    await eventually(async () => (await count(captcha, 'renew')) >= 2);
    expect([await count(captcha, 'register'), forwarder.whyNotReady()]).toEqual([1, undefined]);
    await captcha.stop();

    const empty = await startService();
    await eventually(() => count(empty, 'register'));
    expect(await count(empty, 'renew', 'unknown-id')).toBe(1);
    expect([await solve(parseChallenge((await empty.get('/v1/challenge')).text))]).toEqual(
      forwarder.invitations,
    );
    await eventually(() => count(empty, 'renew'));
    await forwarder.stop();
    expect((await empty.get('/v1/challenge')).status).toBe(503);
  });

  test('is withdrawn while there is no cascade to relay to', async () => {
    const { captcha, forwarder } = await setUpRegistered();
    await eventually(() => forwarder.whyNotReady() === undefined);
    forwarder.cascades[0].expiresAt = 0;
    await eventually(() => count(captcha, 'withdraw'));
    expect(forwarder.whyNotReady()).toMatch(/^no cascade is known/);
  });

  test('goes to no certificate but one of the class infoservice, and follows its renewal', async () => {
    const { captcha, forwarder, files } = await setUpRegistered('mix');
    await eventually(() => /not under a trusted root/.test(forwarder.whyNotReady()));
    expect(await captcha.metrics.metrics()).not.toContain('call="register"');
    writeIdentity(join(files.key, '..'), 'captcha', pki.leaf('infoservice'));
    await eventually(() => forwarder.whyNotReady() === undefined);
  });

  test('names the service in TLS, for a proxy in front of it', async () => {
    let hello = '';
    const port = await startTcpServer(cleanup, (socket) =>
      socket.once('data', (bytes) => (hello = `${bytes}`)),
    );
    const parts = { resolve: async () => ['127.0.0.1'] };
    await setUp({ flags: { forwarderCaptcha: `captcha.example:${port}` }, parts });
    expect(await eventually(() => hello)).toContain('captcha.example');
  });

  test('tells the volunteer which port to open', async () => {
    const publicPort = await freePort();
    const { forwarder } = await setUpRegistered('infoservice', { publicPort: `${publicPort}` });
    await eventually(() => /verification failed: .*ECONNREFUSED/.test(forwarder.whyNotReady()));
    expect(forwarder.lines.join()).toContain(`let TCP port ${publicPort} through`);
  });
});

test.each([
  [[], 'nobody would find this forwarder'],
  [['--public-ip', '192.0.2.1'], 'nobody would find this forwarder'],
  [['--invite'], '--invite needs --public-ip'],
  [['--invite', '--public-ip', 'home.example.org'], 'it must be an IP address'],
])('the command refuses %j', async (flags, cause) => {
  const result = await runCli([
    'forwarder',
    '--infoservice',
    '127.0.0.1:1',
    '--trust',
    cleanup.folder(),
    ...flags,
  ]);
  expect(result).toMatchObject({ status: 2, stderr: expect.stringContaining(cause) });
});
