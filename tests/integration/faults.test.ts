import { prepareCascade, readiness, startCascade } from '../support/cascade';
import { Cleanup, eventually } from '../support/processes';
import * as net from '../support/sockets';

const cleanup = new Cleanup();
afterAll(() => cleanup.run());

describe('in a cascade of three', () => {
  let cascade, client, echoPort;
  const works = () => eventually(async () => (await net.ping(client.port, echoPort)) === 'ping', 10_000);

  beforeAll(async () => {
    cascade = await startCascade(cleanup, { argsFor: { 1: ['--keep-alive', '2s'] } });
    client = await cascade.startClient();
    echoPort = await net.startTcpServer(cleanup, net.echo);
  });

  async function midDownload() {
    const port = await net.startTcpServer(cleanup, (socket) => {
      const trickle = setInterval(() => socket.write(Buffer.alloc(50_000)), 10);
      socket.once('close', () => clearInterval(trickle));
    });
    const socket = await net.socksConnect(client.port, '127.0.0.1', port);
    const reset = net.wasReset(socket);
    await eventually(() => socket.bytesRead > 200_000);
    return { reset };
  }

  test.each([1, 2, 3])(
    'mix %d is killed: streams are reset, and requests succeed on its return',
    async (position) => {
      const { reset } = await midDownload();
      await cascade.mixes[position - 1].stop('SIGKILL');
      expect(await reset).toBe(true);
      await cascade.startMix(position);
      await works();
    },
  );

  test.each([1, 2, 3])('mix %d is frozen: the same', async (position) => {
    const { reset } = await midDownload();
    cascade.mixes[position - 1].child.kill('SIGSTOP');
    expect(await reset).toBe(true);
    cascade.mixes[position - 1].child.kill('SIGCONT');
    await works();
  });

  test.each([1, 2, 3])(
    'mix %d drains on SIGTERM: it finishes its streams and takes no new ones',
    async (position) => {
      const open = await net.socksConnect(client.port, '127.0.0.1', echoPort);
      const mix = cascade.mixes[position - 1];
      const stopped = mix.stop();
      await eventually(async () => (await readiness(client)).match(/draining|being stopped/));
      let dialled = false;
      const refused = net.socksConnect(
        client.port,
        '127.0.0.1',
        await net.startTcpServer(cleanup, () => (dialled = true)),
      );
      refused.catch(() => {});
      net.noise(3_000_000).pipe(open);
      expect(await net.digestOf(open)).toBe(await net.digestOf(net.noise(3_000_000)));
      expect([await stopped, dialled]).toEqual([0, false]);
      await cascade.startMix(position);
      await works();
    },
  );

  test('while it is drained by ctl the client fails closed, until the drain is cancelled', async () => {
    await cascade.ctl(2, 'drain');
    await eventually(async () => (await readiness(client)) !== 'ready');
    let dialled = false;
    const port = await net.startTcpServer(cleanup, () => (dialled = true));
    await expect(net.socksConnect(client.port, '127.0.0.1', port)).rejects.toMatchObject({ reply: 1 });
    expect(dialled).toBe(false);
    await cascade.ctl(2, 'drain', '--cancel');
    await works();
  });

  test('a client that is stopped resets its streams', async () => {
    const { reset } = await midDownload();
    expect([await client.stop(), await reset]).toEqual([0, true]);
  });
});

test('five mixes that start in any order make a cascade', async () => {
  const cascade = await prepareCascade(cleanup, { length: 5 });
  for (const position of [4, 1, 5, 2, 3]) await cascade.startMix(position);
  await cascade.whole();
  const stream = await (
    await cascade.connect()
  ).open('127.0.0.1', await net.startTcpServer(cleanup, net.echo));
  net.noise(1_000_000).pipe(stream);
  expect(await net.digestOf(stream)).toBe(await net.digestOf(net.noise(1_000_000)));
});
