import { join } from 'node:path';
import { formatAddress } from '#libs/net';
import { LOOPBACK_EXIT, metric, startCascade } from '../support/cascade';
import { DirectoryWorld } from '../support/directory';
import { Cleanup, eventually, startService } from '../support/processes';
import { echo, ping, startTcpServer } from '../support/sockets';

const cleanup = new Cleanup();
afterEach(() => cleanup.run());

test('a client finds a cascade, moves on when that dies, and outlasts the InfoService', async () => {
  const world = await DirectoryWorld.start(cleanup);
  const service = await world.infoService(cleanup);
  const args = ['--infoservice', formatAddress(service.address)];
  const exitArgs = [...LOOPBACK_EXIT, '--exit-address', '192.0.2.7'];
  const start = (name) => startCascade(cleanup, { name, length: 2, pki: world.pki, args, exitArgs });
  const cascades = await Promise.all(['A', 'B'].map(start));
  const listed = async () => (await service.json('cascades')).cascades;
  await eventually(
    async () =>
      (await listed()).filter(({ status, exitAddresses }) => status && exitAddresses[0] === '192.0.2.7')
        .length === 2,
  );

  const target = await startTcpServer(cleanup, echo);
  const cacheFile = join(cleanup.folder(), 'cascades.json');
  async function startClient() {
    const flags = [...args, '--trust', world.trustFolder, '--proxy-port', '0', '--cache-file', cacheFile];
    const { listening } = await startService(cleanup, ['client', ...flags]);
    return () =>
      eventually(async () => (await ping(Number(listening.proxy.split(':')[1]), target)) === 'ping');
  }
  const isServed = await startClient();
  await isServed();
  const [users] = await Promise.all(cascades.map(({ mixes }) => metric(mixes[0], 'mixcascade_mix_users')));
  const [chosen, other] = users === 1 ? cascades : cascades.toReversed();
  // Killed, so that it stays listed.
  await chosen.mixes[0].stop('SIGKILL');
  await isServed();
  expect(await metric(other.mixes[0], 'mixcascade_mix_users')).toBe(1);
  expect(await listed()).toHaveLength(2);

  await chosen.startMix(1);
  await chosen.whole();
  expect(await chosen.mixes[1].stop()).toBe(0);
  await eventually(async () => (await listed()).length === 1);
  expect((await service.json('exit-addresses')).exitAddresses).toHaveLength(1);

  await service.stop();
  await (
    await startClient()
  )();
}, 120_000);
