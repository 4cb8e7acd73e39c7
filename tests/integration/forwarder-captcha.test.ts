import { randomBytes } from 'node:crypto';
import { Agent } from 'node:http';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { status } from '@grpc/grpc-js';
import { chromium } from 'playwright-core';
import { parseChallenge } from '#libs/forwarding';
import { decodeChallenge } from '#libs/forwarding/challenge';
import { addressesOf } from '#libs/forwarding/invitation';
import { fakeDialler, grpcCaller, solve, startCaptcha, startCheckable, talk } from '../support/forwarding';
import { Cleanup, eventually, runCli } from '../support/processes';
import { startRedis } from '../support/servers';
import { startTcpServer } from '../support/sockets';
import { findTool } from '../support/tools';

const MINUTE = 60_000;
/** Addresses for documentation and benchmarks stand in for public ones. The dialler never goes there. */
const privateRanges = '198.18.0.0/15,2001:db8::/32';
const HOME = '198.18.0.7';
const from = (address) => ({ 'x-forwarded-for': address });

const cleanup = new Cleanup();
const forAll = new Cleanup();
let forwarder;
beforeAll(async () => (forwarder = await startCheckable(forAll)));
afterEach(() => cleanup.run());
afterAll(() => forAll.run());

async function setUp(flags = {}, parts = {}) {
  const clock = { now: Date.now() };
  const dial = fakeDialler(({ port }) => port);
  const service = await startCaptcha(
    cleanup,
    { privateRanges, ...flags },
    { dial, now: () => clock.now, ...parts },
  );
  const shown = async () => addressesOf(await solve((await service.call('getChallenge', {})).challenge));
  return { ...service, clock, dial, shown };
}

describe('registering', () => {
  test("dials the caller's address, and keeps the forwarder 15 minutes from each renewal", async () => {
    const { call, clock, dial, shown } = await setUp();
    const none = { code: status.UNAVAILABLE, fault: 'none-available' };
    await expect(shown()).rejects.toMatchObject(none);
    const { id, address } = await call('register', forwarder.request(), HOME);
    expect([id, address]).toEqual([expect.stringMatching(/^[A-Za-z0-9+/]{22}==$/), HOME]);
    expect(dial.asked).toEqual([`${HOME}:${forwarder.port}`]);

    clock.now += 10 * MINUTE;
    await call('renew', { id }, HOME);
    clock.now += 15 * MINUTE - 1;
    expect(await shown()).toEqual([{ host: HOME, port: forwarder.port }]);
    clock.now += 1;
    await expect(shown()).rejects.toMatchObject(none);
    await expect(call('renew', { id }, HOME)).rejects.toMatchObject({
      code: status.NOT_FOUND,
      fault: 'unknown-id',
    });
  });

  test('adds an IPv6 address that renews, and drops one that does not', async () => {
    const { call, clock, shown } = await setUp();
    const { id } = await call('register', forwarder.request(), HOME);
    await call('renew', { id }, '2001:db8::7');
    expect((await shown()).map(({ host }) => host)).toEqual([HOME, '2001:db8::7']);
    clock.now += 10 * MINUTE;
    await call('renew', { id }, '2001:db8::8');
    clock.now += 10 * MINUTE;
    expect((await shown()).map(({ host }) => host)).toEqual(['2001:db8::8']);
    await call('withdraw', { id });
    await expect(shown()).rejects.toMatchObject({ fault: 'none-available' });
  });

  test('never dials an address that is not public', async () => {
    const dial = fakeDialler(() => undefined);
    const { call } = await startCaptcha(cleanup, {}, { dial });
    for (const caller of [
      undefined,
      '10.1.2.3',
      '100.64.0.1',
      '169.254.1.1',
      '::ffff:192.168.0.1',
      'fd00::1',
      '64:ff9b::a00:1',
    ]) {
      await expect(call('register', forwarder.request(), caller)).rejects.toMatchObject({
        code: status.FAILED_PRECONDITION,
        details: expect.stringMatching(/^verification failed: .* is not public$/),
      });
    }
    expect(dial.asked).toEqual([]);
  });

  test("fails for silence, another key, and a user who knows only the users' secret", async () => {
    const { call, shown } = await setUp({}, { checkTimeoutMs: 2000 });
    const silent = await startTcpServer(cleanup, () => {});
    for (const [fields, cause] of [
      [{ port: silent }, 'did not answer in time'],
      [{ pin: randomBytes(32) }, 'something other than the forwarder'],
      [{ secret: forwarder.identity.secret, checkSecret: randomBytes(32) }, 'does not accept the secret'],
      [{ checkSecret: forwarder.identity.secret }, 'does not accept the secret'],
    ]) {
      await expect(call('register', forwarder.request(fields), HOME)).rejects.toMatchObject({
        fault: 'verification-failed',
        details: expect.stringContaining(cause),
      });
    }
    for (const fields of [{ port: 0 }, { port: 65_536 }, { pin: Buffer.alloc(3) }]) {
      await expect(call('register', forwarder.request(fields), HOME)).rejects.toMatchObject({
        code: status.INVALID_ARGUMENT,
      });
    }
    await expect(shown()).rejects.toMatchObject({ fault: 'none-available' });
  });

  test('holds one network to eight forwarders, also those that move there', async () => {
    const { call } = await setUp();
    for (let host = 1; host <= 8; host++) await call('register', forwarder.request(), `198.18.0.${host}`);
    await expect(call('register', forwarder.request(), HOME)).rejects.toMatchObject({
      code: status.RESOURCE_EXHAUSTED,
    });
    const { id } = await call('register', forwarder.request(), '198.18.1.1');
    await expect(call('renew', { id }, HOME)).rejects.toMatchObject({ fault: 'unknown-id' });
  });
});

describe('challenges', () => {
  test('come as JSON, as a line and as protobuf, with the bits that are set', async () => {
    const { call, get } = await setUp({ captchaBits: '64', extraBits: '10' });
    const none = await get('/v1/challenge');
    expect([none.status, JSON.parse(none.text).code]).toEqual([503, 'none-available']);
    const request = forwarder.request();
    await call('register', request, HOME);
    const json = await get('/v1/challenge');
    expect(json.headers['cache-control']).toBe('no-store');
    for (const challenge of [
      parseChallenge(json.text),
      parseChallenge(
        /^mixcascade-\S+\n$/.exec((await get('/v1/challenge', { accept: 'text/plain' })).text)[0],
      ),
      decodeChallenge((await get('/v1/challenge', { accept: 'application/x-protobuf' })).body),
    ]) {
      expect(challenge).toMatchObject({ captchaBits: 64, extraBits: 10 });
      expect(await solve(challenge)).toMatchObject({ pin: request.pin, secret: request.secret });
    }
    expect((await get('/v1/forwarders')).status).toBe(404);
    expect((await get('/v1/challenge', {}, { method: 'POST' })).status).toBe(405);
  });

  test('are limited whatever an untrusted caller puts in X-Forwarded-For', async () => {
    const { call, get } = await setUp({
      trustedProxies: [],
      privateRanges: '127.0.0.1',
      maxChallengesPerNetwork: '2',
    });
    expect((await call('register', forwarder.request(), HOME)).address).toBe('127.0.0.1');
    const answers = [];
    for (const network of [1, 2, 3]) answers.push(await get('/v1/challenge', from(`198.18.${network}.1`)));
    expect(answers.map((answer) => answer.status)).toEqual([200, 200, 429]);
    expect(answers[2].headers['retry-after']).toBe('600');
    await expect(call('getChallenge', {}, '198.18.4.1')).rejects.toMatchObject({
      code: status.RESOURCE_EXHAUSTED,
    });
  });

  test('the page shows one in both languages, on a phone too, and loads nothing else', async () => {
    const { call, url } = await setUp({ maxChallengesPerNetwork: '2' });
    await call('register', forwarder.request(), HOME);
    const browser = await chromium.launch({
      executablePath: findTool('chromium'),
      args: ['--no-proxy-server'],
    });
    cleanup.add(() => browser.close());
    const page = await browser.newPage({ locale: 'de-DE', viewport: { width: 360, height: 700 } });
    const [requests, complaints] = [[], []];
    page
      .on('request', (request) => requests.push(request.url()))
      .on('console', (line) => complaints.push(line.text()));

    await page.goto(url);
    expect(await page.textContent('h1')).toBe('Einen Forwarder erhalten');
    expect(
      await page.evaluate('[document.images[0].naturalWidth, document.documentElement.scrollWidth]'),
    ).toEqual([308, 360]);
    await page.click('#line');
    expect(await solve(parseChallenge(await page.evaluate('getSelection().toString()')))).toMatchObject({
      port: forwarder.port,
    });
    await page.click('text=English');
    await page.waitForSelector('text=Type the 12 characters');
    expect([requests, complaints]).toEqual([[`${url}/`, `${url}/?lang=en`], []]);
    expect((await page.reload()).status()).toBe(429);
    expect(await page.textContent('[role=alert]')).toContain('try again in 10 minutes');
  });
});

describe('two replicas on Redis', () => {
  async function setUpReplicas(flags, parts = {}) {
    const redis = await startRedis(cleanup);
    const shared = { redisUrl: redis.url, distributionKey: 'k'.repeat(32), ...flags };
    const now = Date.now();
    return {
      redis,
      replicas: [
        await setUp(shared, { now: () => now, ...parts }),
        await setUp(shared, { now: () => now, ...parts }),
      ],
    };
  }

  test('reveal at most 3 of 100 forwarders to 10,000 requests from one /24', async () => {
    // Drawing and searching 10,000 times would take minutes, and has no say in which forwarder is shown.
    const { replicas } = await setUpReplicas(
      { maxChallengesPerNetwork: '10000', extraBits: '0' },
      { draw: Buffer.from },
    );
    for (let index = 0; index < 100; index++) {
      await replicas[index % 2].call('register', forwarder.request(), `198.18.${index}.1`);
    }
    for (const { metrics } of replicas)
      await eventually(async () => /_forwarders 100\n/.test(await metrics.metrics()));
    const agent = new Agent({ keepAlive: true });
    cleanup.add(() => agent.destroy());
    const reveal = async (count, addressOf) => {
      const seen = new Set();
      let next = 0;
      const work = async (_, worker) => {
        for (let index; (index = next++) < count;) {
          const { text } = await replicas[worker % 2].get('/v1/challenge', from(addressOf(index)), { agent });
          seen.add((await solve(parseChallenge(text))).ipv4.join('.'));
        }
      };
      await Promise.all(Array.from({ length: 8 }, work));
      return seen.size;
    };
    expect(await reveal(10_000, (index) => `203.0.113.${index % 256}`)).toBe(3);
    expect((await replicas[0].get('/v1/challenge', from('203.0.113.1'))).status).toBe(429);
    expect(await reveal(200, (index) => `2001:db8:5:${index}::1`)).toBe(3);
    expect(await reveal(200, (index) => `198.19.${index}.1`)).toBeGreaterThan(60);
  }, 240_000);

  test('share ids, keep addresses and secrets out of Redis, logs and metrics, and fail closed', async () => {
    const { redis, replicas } = await setUpReplicas({ redisTimeout: '2s' });
    await redis.call('config', 'set', 'rdbcompression', 'no');
    const request = forwarder.request();
    const { id } = await replicas[0].call('register', request, HOME);
    await replicas[1].call('renew', { id }, HOME);
    expect((await replicas[1].get('/v1/challenge', from('203.0.113.9'))).status).toBe(200);

    const names = await redis.call('keys', '*');
    const dumps = await Promise.all(names.map((name) => redis.call('dump', name)));
    const told = await Promise.all(
      replicas.map(async ({ lines, metrics }) => lines + (await metrics.metrics())),
    );
    const everything = [...names, ...dumps, ...told].join();
    expect(names.join()).toMatch(/forwarders:records/);
    const secrets = [request.pin, request.secret].flatMap((bytes) =>
      ['utf8', 'hex', 'base64'].map((form) => bytes.toString(form)),
    );
    for (const secret of ['198.18', '203.0.113', id, ...secrets]) expect(everything).not.toContain(secret);

    await redis.kill();
    const refused = await replicas[0].get('/v1/challenge');
    expect([refused.status, JSON.parse(refused.text).code]).toEqual([503, 'try-later']);
  });
});

describe('the listeners', () => {
  test("take the caller from a trusted balancer's PROXY header, and not from behind it", async () => {
    const { addresses } = await setUp({ proxyProtocol: 'grpc' });
    const balancer = await startTcpServer(cleanup, (socket) => {
      socket.once('data', (first) => {
        const upstream = connect(addresses.grpc.port, '127.0.0.1').on('error', () => {});
        upstream.write(Buffer.concat([Buffer.from(`PROXY TCP4 ${HOME} 127.0.0.1 4711 6560\r\n`), first]));
        socket
          .on('close', () => upstream.destroy())
          .pipe(upstream)
          .pipe(socket);
      });
    });
    expect((await grpcCaller(cleanup, balancer)('register', forwarder.request(), '198.18.9.9')).address).toBe(
      HOME,
    );
    await expect(grpcCaller(cleanup, addresses.grpc.port)('getChallenge', {})).rejects.toMatchObject({
      fault: undefined,
    });
  });

  test('refuse oversized input and cut off slow input', async () => {
    const [plain, proxied] = [await setUp(), await setUp({ proxyProtocol: 'grpc' })];
    await expect(plain.call('renew', { id: 'x'.repeat(5000) })).rejects.toThrow('larger than max');
    expect((await plain.get('/', { cookie: 'x'.repeat(20_000) })).status).toBe(431);

    const slow = [talk(cleanup, plain.addresses.web.port), talk(cleanup, proxied.addresses.grpc.port)];
    slow[0].socket.write('GET / HT');
    slow[1].socket.write('PROXY TC');
    await Promise.all(slow.map(({ closed }) => closed));
    expect(slow.map(({ text }) => text.slice(0, 12))).toEqual(['HTTP/1.1 408', '']);
  });

  test('read no more of a caller that leaves the answers of reflection unread', async () => {
    const { addresses } = await setUp();
    const session = connectHttp2(`http://127.0.0.1:${addresses.grpc.port}`).on('error', () => {});
    cleanup.add(() => session.destroy());
    const path = '/grpc.reflection.v1.ServerReflection/ServerReflectionInfo';
    const stream = session.request({ ':method': 'POST', ':path': path, 'content-type': 'application/grpc' });
    // A frame with a host of 4,000 bytes, which the answer repeats, and the wish for a list of services.
    const request = Buffer.from(`000000 0fa5 0aa01f ${'78'.repeat(4000)} 3a00`.replaceAll(' ', ''), 'hex');
    const requests = Buffer.concat(Array(200).fill(request));
    const taken = new Promise((resolve) => stream.on('error', () => {}).end(requests, () => resolve('all')));
    expect(await Promise.race([taken, sleep(2000, 'some')])).toBe('some');
    expect(Buffer.concat(await stream.toArray()).length).toBeGreaterThan(requests.length);
  });

  test('end a gRPC call whose request never comes', async () => {
    const { addresses } = await setUp({}, { connectionAgeMs: 500 });
    const session = connectHttp2(`http://127.0.0.1:${addresses.grpc.port}`).on('error', () => {});
    const path = '/mixcascade.forwarding.v1.ForwarderCaptchaService/Renew';
    const stream = session.request({ ':method': 'POST', ':path': path, 'content-type': 'application/grpc' });
    stream
      .on('error', () => {})
      .resume()
      .write(Buffer.of(0, 0));
    await expect(eventually(() => session.destroyed)).resolves.toBe(true);
  });
});

test.each([
  [['--captcha-bits', '44'], '--captcha-bits must be a multiple of 8'],
  [['--captcha-bits', '80'], 'make at most 90'],
  [['--redis-url', '127.0.0.1:1'], '--redis-url needs --distribution-key'],
  [['--distribution-key', 'short'], 'cannot use the value: it must have at least 32'],
  [['--smtp-listen', '0'], '--smtp-listen needs --mail-relay'],
  [['--proxy-protocol', 'smtp'], '--proxy-protocol needs --trusted-proxies'],
])('the command refuses %j', async (flags, cause) => {
  expect(await runCli(['forwarder-captcha', ...flags])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining(cause),
  });
});
