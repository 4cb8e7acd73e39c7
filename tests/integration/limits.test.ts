import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { RecordKind, writePadded } from '#libs/onion';
import { metric, residentMiB, startCascade } from '../support/cascade';
import { Cleanup, eventually } from '../support/processes';
import { RawUser } from '../support/raw-user';
import * as net from '../support/sockets';

const cleanup = new Cleanup();
const perTest = new Cleanup();
let cascade, honest, echoPort;

beforeAll(async () => {
  const first = `--user-max-channels 8 --user-channel-rate 20 --user-max-backlog 2MiB --max-connections-per-address 3
    --login-timeout 3s --idle-timeout 4s --keep-alive 1s --trusted-proxies 127.0.0.99`;
  cascade = await startCascade(cleanup, {
    length: 2,
    argsFor: { 1: first.split(/\s+/), 2: ['--max-backlog', '1MiB'] },
  });
  honest = await cascade.startClient();
  echoPort = await net.startTcpServer(cleanup, net.echo);
});
afterEach(async () => {
  await perTest.run();
  expect(await net.ping(honest.port, echoPort)).toBe('ping');
});
afterAll(() => cleanup.run());

let lastAddress = 1;
const fresh = () => ({ from: `127.0.1.${lastAddress++}` });
const logIn = (options = {}) => RawUser.logIn(perTest, cascade, { ...fresh(), ...options });
const status = async () => JSON.parse((await cascade.ctl(1, 'status', '--json')).stdout);

describe('a user is kicked out, and told why, who', () => {
  test('never logs in, or says nothing more', async () => {
    const [silent, idle] = [await RawUser.connect(perTest, cascade, fresh()), await logIn()];
    const withoutTls = await net.dial(Number(cascade.entry.split(':')[1]), { localAddress: fresh().from });
    expect([await silent.kickReason(), await idle.kickReason()]).toEqual(['LOGIN_TIMEOUT', 'IDLE']);
    expect(await net.readAll(withoutTls)).toHaveLength(0);
    expect(honest.stdout).not.toContain('Not connected');
  });

  test('sends garbage, before or after the login', async () => {
    for (const user of [await RawUser.connect(perTest, cascade, fresh()), await logIn()]) {
      user.socket.write(Buffer.concat([Buffer.of(0xff), randomBytes(100_000)]));
      expect(await user.kickReason()).toBe('PROTOCOL_ERROR');
    }
  });

  test('asks for another version or cascade', async () => {
    expect(await (await logIn({ login: { protocolVersion: 2 } })).kickReason()).toBe('UNSUPPORTED_VERSION');
    expect(await (await logIn({ login: { cascadeId: randomBytes(32) } })).kickReason()).toBe('OTHER_CASCADE');
  });

  test('floods handshakes', async () => {
    const user = await logIn();
    const { hello } = user.handshakeWith(1);
    for (let id = 0; id < 500; id++) {
      user.send(RecordKind.Create, id, (cell) => writePadded(cell, hello));
      user.send(RecordKind.Release, id);
    }
    expect(await user.kickReason()).toBe('FLOODING');
  });

  test('grants credit without reading', async () => {
    const [user, before] = [await logIn(), await residentMiB(cascade.mixes[0])];
    const channel = await user.channel(1);
    channel.say({ type: 'open', host: '127.0.0.1', port: await net.startTcpServer(perTest, net.flood) });
    expect(await channel.hear()).toEqual({ type: 'opened' });
    user.socket.pause();
    await eventually(async () => {
      channel.say({ type: 'credit', cells: 200 });
      await sleep(50);
      return metric(cascade.mixes[0], 'mixcascade_mix_kicks_total{reason="not-reading"');
    });
    user.socket.resume();
    expect(await user.kickReason()).toBe('NOT_READING');
    expect((await residentMiB(cascade.mixes[0])) - before).toBeLessThan(100);
  });

  test('is the fourth from one address, or from one /64 behind a trusted balancer', async () => {
    const proxied = (address) => ({ from: '127.0.0.99', preface: `PROXY TCP6 ${address} ::1 1 2\r\n` });
    const same = fresh();
    for (const options of [() => same, (index) => proxied(`2001:db8:0:1::${index + 1}`)]) {
      const users = [];
      while (users.length < 4) users.push(await logIn(options(users.length)));
      expect(users.map(({ welcome }) => welcome !== undefined)).toEqual([true, true, true, false]);
      expect(await users[3].kickReason()).toBe('TOO_MANY_CONNECTIONS');
    }
    expect((await logIn(proxied('2001:db8:0:2::1'))).welcome).toMatchObject({ maxChannels: 8 });
    await expect(logIn({ preface: proxied('2001:db8:0:3::1').preface })).rejects.toThrow();
  });
});

test('a channel beyond the limit is refused, and the client waits for a free one', async () => {
  const user = await logIn();
  const { hello } = user.handshakeWith(1);
  const ids = [1, 2, 3, 4, 5, 6, 7, 8, 9];
  for (const id of ids) user.send(RecordKind.Create, id, (cell) => writePadded(cell, hello));
  const kinds = await Promise.all(ids.map(async (id) => (await user.receive(id)).kind));
  expect(kinds).toEqual([...Array(8).fill(RecordKind.Cell), RecordKind.Release]);
  const answers = await Promise.all(Array.from({ length: 30 }, () => net.ping(honest.port, echoPort)));
  expect(answers).toEqual(Array(30).fill('ping'));
});

test('data beyond the credit, or before a connection, ends the channel', async () => {
  const user = await logIn();
  const [greedy, early] = await Promise.all([user.channel(1), user.channel(2)]);
  early.say({ type: 'data', bytes: Buffer.of(1) });
  expect(await early.hear()).toEqual({ type: 'release' });
  greedy.say({ type: 'credit', cells: 1 });
  expect(await greedy.hear()).toEqual({ type: 'release' });

  const flooder = await user.channel(3);
  user.socket.cork();
  flooder.say({ type: 'open', host: '127.0.0.1', port: await net.startTcpServer(perTest, () => {}) });
  for (let cell = 0; cell < 8000; cell++) flooder.say({ type: 'data', bytes: Buffer.alloc(2045) });
  user.socket.uncork();
  await eventually(async () => (await flooder.hear()).type === 'release');
});

test('the exit cuts what it holds beyond its bound, even after the destination has closed', async () => {
  const port = await net.startTcpServer(perTest, (socket) => socket.resume().end(Buffer.alloc(60_000)));
  for (let users = 0; users < 4; users++) {
    const user = await logIn();
    for (const channel of await Promise.all([1, 2, 3, 4, 5, 6, 7, 8].map((id) => user.channel(id)))) {
      channel.say({ type: 'open', host: '127.0.0.1', port });
      channel.say({ type: 'end' });
    }
    const alive = setInterval(() => user.send(RecordKind.Release, 99), 500);
    perTest.add(() => clearInterval(alive));
  }
  await eventually(() => metric(cascade.mixes[1], 'mixcascade_mix_exit_outcomes_total{outcome="stalled"'));
});

test('an address that keeps reconnecting is turned away before TLS', async () => {
  const from = fresh();
  const attempt = () =>
    RawUser.connect(perTest, cascade, from).then(
      ({ socket }) => !socket.destroy(),
      () => true,
    );
  await eventually(attempt);
  expect(
    await metric(cascade.mixes[0], 'mixcascade_mix_kicks_total{reason="too-many-connections"'),
  ).toBeGreaterThan(1);
});

test('the link and health ports cut off slow and oversized input', async () => {
  const ports = [cascade.links[1], cascade.mixes[1].listening.health].map((address) =>
    Number(address.split(':')[1]),
  );
  const attempts = ports.flatMap((port) =>
    [Buffer.from('G'), Buffer.alloc(2 ** 20, 'x')].map(async (bytes) => {
      const socket = await net.dial(port, { allowHalfOpen: false });
      socket.resume().write(bytes);
      await once(socket, 'close').catch(() => {});
      return socket.destroyed;
    }),
  );
  expect(await Promise.all(attempts)).toEqual([true, true, true, true]);
});

describe('ctl', () => {
  test("shows the state, on a socket that is the mix's user's alone", async () => {
    expect(statSync(cascade.adminSocket(1)).mode & 0o777).toBe(0o600);
    const { status: exit, stdout } = await cascade.ctl(1, 'status');
    expect([exit, stdout]).toEqual([0, expect.stringMatching(/mix +1 of 2[^]*state +ready/)]);
    expect(await cascade.ctl(2, 'kick', '--all')).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('only a first mix'),
    });
    expect(await cascade.ctl(5, 'status')).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('no mix listens'),
    });
  });

  test('limits bandwidth for users who are connected, and lifts the limit again', async () => {
    await cascade.ctl(
      1,
      'limit',
      '--bandwidth-free',
      '100kB',
      '--bandwidth-growth',
      '1',
      '--bandwidth-interval',
      '1h',
    );
    const port = await net.startTcpServer(perTest, (socket) => net.noise(1_000_000).pipe(socket));
    const socket = await net.socksConnect(honest.port, '127.0.0.1', port);
    const digest = net.digestOf(socket);
    await eventually(() => socket.bytesRead > 50_000);
    expect((await status()).bandwidth).toEqual({ freeBytes: 100_000, growthBytes: 1, intervalMs: 3_600_000 });
    // The free volume, and one piece on credit.
    expect(socket.bytesRead).toBeLessThan(100_000 + 64 * 2048);
    await cascade.ctl(1, 'limit', '--bandwidth-growth', '0');
    expect(await digest).toBe(await net.digestOf(net.noise(1_000_000)));
    socket.end();
  });

  test('kicks a user by number; the client says why, and comes back', async () => {
    const { busiestUsers } = await status();
    expect((await cascade.ctl(1, 'kick', '--user', `${busiestUsers[0].id}`)).stdout).toBe(
      'users kicked out: 1\n',
    );
    await eventually(() => /its operator ended the connection\nConnected/.test(honest.stdout));
    expect(await cascade.ctl(1, 'kick', '--range', '127.0.5.0/24')).toMatchObject({ status: 1 });
  });
});
