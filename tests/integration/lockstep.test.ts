import { once } from 'node:events';
import { createServer, get } from 'node:http';
import { connect } from 'node:net';
import { metric, readiness, startCascade } from '../support/cascade';
import { Cleanup, eventually, freePort, runCli } from '../support/processes';
import * as net from '../support/sockets';

const cleanup = new Cleanup();
afterEach(() => cleanup.run());

// Other tests share the machine, and must not make an honest client late.
const start = (extra = [], length = 3) =>
  startCascade(cleanup, { length, args: ['--strategy', 'lockstep', '--lockstep-slack', '1s', ...extra] });
const openEcho = async (client) => client.open('127.0.0.1', await net.startTcpServer(cleanup, net.echo));
const sliceEnds = (mix, cause) => metric(mix, `mixcascade_mix_slices_ended_total{cause="${cause}"`);

async function expectEcho(client, bytes) {
  const stream = await openEcho(client);
  net.noise(bytes).pipe(stream);
  expect(await net.digestOf(stream)).toBe(await net.digestOf(net.noise(bytes)));
}

/** Keeps numbered lines going through an echo. `finish` checks that each has come back once. */
async function keepTalking(client) {
  const stream = await openEcho(client);
  let [sent, heard] = ['', ''];
  stream.on('data', (chunk) => (heard += chunk));
  const timer = setInterval(() => {
    const line = `${sent.length}\n`;
    sent += line;
    stream.write(line);
  }, 5);
  cleanup.add(() => clearInterval(timer));
  return async () => {
    clearInterval(timer);
    await once(stream.end(), 'end');
    expect(heard).toBe(sent);
  };
}

test.each([2, 5])('%i mixes carry streams intact, through slice after slice', async (length) => {
  const cascade = await start(['--lockstep-slice', '1s'], length);
  const client = await cascade.connect({ strategy: 'lockstep' });
  await Promise.all([0, 1, 2000, 30_000, 1_500_000].map((bytes) => expectEcho(client, bytes)));
  expect(await sliceEnds(cascade.mixes[0], 'planned')).toBeGreaterThan(0);
  await eventually(async () => (await metric(cascade.mixes.at(-1), 'mixcascade_mix_exit_connections')) === 0);
});

test('the proxy works, names refusals and resets, and says that a cohort of one hides nothing', async () => {
  const cascade = await start();
  const client = await cascade.startClient();
  expect(await net.ping(client.port, await net.startTcpServer(cleanup, net.echo))).toBe('ping');
  await expect(net.socksConnect(client.port, '127.0.0.1', await freePort())).rejects.toMatchObject({
    reply: 5,
  });
  await expect(net.socksConnect(client.port, '127.0.0.1', 25)).rejects.toMatchObject({ reply: 2 });
  const resets = await net.startTcpServer(cleanup, (socket) =>
    socket.once('data', () => socket.resetAndDestroy()),
  );
  const socket = await net.socksConnect(client.port, '127.0.0.1', resets);
  socket.write('x');
  expect(await net.wasReset(socket)).toBe(true);
  expect(client.stdout).toMatch(
    /as every mix has signed: 1\. You are alone, so nothing hides you\. .* Spending \d+ kB\/s, and at most 4\d{3} kB\/s/,
  );
  const probe = await runCli(['probe', '--descriptor', cascade.descriptor, '--trust', cascade.trust]);
  expect(probe).toMatchObject({ status: 0, stdout: expect.stringContaining('signed: 2.') });
});

test('a program that does not read holds up no other stream, and an agent works', async () => {
  const client = await (await start()).connect();
  const unread = await client.open('127.0.0.1', await net.startTcpServer(cleanup, net.flood));
  await eventually(() => unread.bufferedBytes >= 1024 * 1024);
  const port = await net.listenOnLoopback(
    cleanup,
    createServer((_, response) => response.end('page')),
  );
  const request = get({ port, host: '127.0.0.1', agent: client.httpAgent() });
  const [response] = await once(request, 'response');
  expect(String(await net.readAll(response))).toBe('page');
  expect(unread.bufferedBytes).toBeLessThan(1.2 * 1024 * 1024);
});

test('streams go on whole while members join, leave, are killed and freeze', async () => {
  const cascade = await start();
  const client = await cascade.connect();
  const finish = await keepTalking(client);
  const others = await Promise.all([1, 2, 3].map(() => cascade.startClient()));
  for (const [at, signal] of (['SIGTERM', 'SIGKILL', 'SIGSTOP'] as const).entries()) {
    await eventually(() => client.status.users === 4 - at);
    others[at].child.kill(signal);
  }
  await eventually(() => client.status.users === 1);
  await finish();
  expect(client.status.cohort).toMatchObject({ earlyEnds: 3, usersInCommon: 1 });
  expect(await metric(cascade.mixes[0], 'mixcascade_mix_kicks_total{reason="late"')).toBe(1);
  await expect(cascade.connect({ timeoutMs: 1500 })).rejects.toThrow('the network has to wait');
});

test("a busy and an idle member's wires carry the same", async () => {
  const cascade = await start();
  const wires = [];
  const port = await net.startTcpServer(cleanup, (near) => {
    const far = connect({ port: Number(cascade.entry.split(':')[1]), host: '127.0.0.1', noDelay: true });
    const wire = { up: 0, down: 0 };
    wires.push(wire);
    near.on('data', ({ length }) => (wire.up += length)).pipe(far.on('error', () => {}));
    far.on('data', ({ length }) => (wire.down += length)).pipe(near);
  });
  const entry = `127.0.0.1:${port}`;
  const [busy] = [await cascade.connect({ entry }), await cascade.connect({ entry })];
  await expectEcho(busy, 1_000_000);
  for (const direction of ['up', 'down']) {
    expect(wires[1][direction]).toBeGreaterThan(1_000_000);
    expect(wires[0][direction] / wires[1][direction]).toBeCloseTo(1, 1);
  }
});

test('cohorts are filled one by one, by class, within the lowest limits of any mix', async () => {
  const argsFor = { 2: ['--lockstep-cohort', '2'], 3: ['--lockstep-top-rate', '2MB'] };
  const cascade = await startCascade(cleanup, { args: ['--strategy', 'lockstep'], argsFor });
  const clients = [];
  for (const maxCoverRate of [undefined, undefined, undefined, '100kB'])
    clients.push(await cascade.connect({ maxCoverRate }));
  await eventually(() => clients[0].status.users === 2);
  expect(clients.map(({ status }) => status.users)).toEqual([2, 2, 1, 1]);
  expect(clients.map(({ status }) => Math.round(status.cohort.maxBytesPerSecond / 1e5))).toEqual([
    12, 12, 12, 1,
  ]);
  await expectEcho(clients[3], 10_000);
  const gauges = ['cohorts', 'lone_users', 'users'].map((name) =>
    metric(cascade.mixes[0], `mixcascade_mix_${name}`),
  );
  expect(await Promise.all(gauges)).toEqual([3, 2, 4]);
  await expect(cascade.connect({ maxCoverRate: '50kB' })).rejects.toThrow(
    'may cost 95 kB/s, and --max-cover-rate allows 50 kB/s',
  );
  await expect(cascade.connect({ minUsers: 17 })).rejects.toThrow(
    /at most \d+ users, and --min-users asks for 17/,
  );
});

test('below --min-users a client takes part and sends nothing', async () => {
  const cascade = await start();
  const careful = await cascade.connect({ minUsers: 2 });
  await expect(openEcho(careful)).rejects.toMatchObject({ code: 'too-few-users' });
  const other = await cascade.connect();
  await eventually(() => careful.status.users === 2);
  const stream = await openEcho(careful);
  other.close();
  expect((await once(stream, 'error'))[0].code).toBe('too-few-users');
  expect(careful.status.users).toBe(1);
});

test.each([1, 2, 3])(
  'mix %i lets open streams finish before it stops, and clients come back',
  async (position) => {
    const cascade = await start(['--drain-timeout', '10m']);
    const client = await cascade.connect();
    const finish = await keepTalking(client);
    const stopped = cascade.mixes[position - 1].stop();
    await eventually(() => client.status === undefined);
    await eventually(async () => (await sliceEnds(cascade.mixes[position % 3], 'planned')) > 0);
    await finish();
    expect(await stopped).toBe(0);
    await cascade.startMix(position);
    await eventually(async () => (await readiness(cascade.mixes[0])) === 'ready' && client.status);
    await expectEcho(client, 1000);
  },
);

test('a stream is reset when a mix dies, and an operator can see and kick members', async () => {
  const cascade = await start();
  const client = await cascade.connect();
  expect((await cascade.ctl(1, 'status')).stdout).toMatch(/lockstep[^]*users +1/);
  expect((await cascade.ctl(1, 'limit', '--bandwidth-growth', '1MB')).stderr).toMatch('--lockstep-top-rate');
  const kicked = once(await openEcho(client), 'error');
  await cascade.ctl(1, 'kick', '--all');
  expect((await kicked)[0].message).toMatch('its operator ended the connection');
  const cut = once(await openEcho(client), 'error');
  cascade.mixes[1].child.kill('SIGKILL');
  expect((await cut)[0].code).toBe('channel-lost');
  await eventually(async () => (await metric(cascade.mixes[2], 'mixcascade_mix_exit_connections')) === 0);
});
