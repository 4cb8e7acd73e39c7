// The limits that hold between users, where each of them keeps to its own.
import { setTimeout as sleep } from 'node:timers/promises';
import { metric, startCascade } from '../support/cascade';
import { hangUpOnFrames } from '../support/hostile-users';
import { Cleanup, eventually } from '../support/processes';
import { RawUser } from '../support/raw-user';
import * as net from '../support/sockets';

const cleanup = new Cleanup();
afterEach(() => cleanup.run());

const start = (flags) => startCascade(cleanup, { length: 2, argsFor: { 1: flags.split(' ') } });

const create = async (user, count) => (await user.create(count)).length;
const mixMetric = (cascade, name, position = 1) =>
  metric(cascade.mixes[position - 1], `mixcascade_mix_${name}`);

test("when all users' backlogs together pass their bound, one who does not read goes", async () => {
  const cascade = await start('--max-backlog 1MiB --user-max-backlog 1GiB');
  const [hog, honest] = [await RawUser.logIn(cleanup, cascade), await cascade.startClient()];
  const channel = await hog.channel(1);
  channel.say({ type: 'open', host: '127.0.0.1', port: await net.startTcpServer(cleanup, net.flood) });
  expect(await channel.hear()).toEqual({ type: 'opened' });
  hog.socket.pause();
  await eventually(async () => {
    channel.say({ type: 'credit', cells: 200 });
    await sleep(50);
    return metric(cascade.mixes[0], 'mixcascade_mix_kicks_total{reason="not-reading"');
  });
  expect(await net.ping(honest.port, await net.startTcpServer(cleanup, net.echo))).toBe('ping');
  expect(await metric(cascade.mixes[0], 'mixcascade_mix_kicks_total')).toBe(1);
});

describe('a user who hangs up', () => {
  test.each([
    ['creates', 'timed'],
    ['keep-alives', 'synchronous'],
  ])('on many %s leaves nothing behind, under %s', async (kind, strategy) => {
    const cascade = await startCascade(cleanup, { length: 2, args: ['--strategy', strategy] });
    for (let visit = 0; visit < 25; visit++) {
      const user = await RawUser.logIn(cleanup, cascade);
      if (visit % 5 === 0) await user.channel(1);
      await hangUpOnFrames(user, kind);
    }
    await eventually(
      async () => (await mixMetric(cascade, 'users')) + (await mixMetric(cascade, 'channels')) === 0,
      5000,
    );
  });

  test('is no longer of the crowd, but keeps its place until its upload has gone through', async () => {
    const cascade = await start('--max-connections-per-address 1');
    const user = await RawUser.logIn(cleanup, cascade);
    let upload;
    const port = await net.startTcpServer(cleanup, (socket) => (upload = net.readAll(socket)));
    const channel = await user.channel(1);
    channel.say({ type: 'open', host: '127.0.0.1', port });
    await channel.hear();
    await cascade.ctl(
      1,
      ...'limit --bandwidth-free 1 --bandwidth-growth 1 --bandwidth-interval 1h'.split(' '),
    );
    for (const text of ['a', 'b', 'c']) channel.say({ type: 'data', bytes: Buffer.from(text) });
    channel.say({ type: 'end' });
    user.socket.end();
    await eventually(async () => (await mixMetric(cascade, 'users')) === 0);
    expect(await (await RawUser.logIn(cleanup, cascade)).kickReason()).toBe('TOO_MANY_CONNECTIONS');

    await cascade.ctl(1, 'limit', '--bandwidth-growth', '0');
    expect(String(await upload)).toBe('abc');
    expect((await RawUser.logIn(cleanup, cascade)).welcome).toBeDefined();
  });
});

describe('when channels are scarce', () => {
  const openMany = async (cascade, count) => {
    const [client, port] = [await cascade.connect(), await net.startTcpServer(cleanup, net.echo)];
    const opening = Array.from({ length: count }, () => client.open('127.0.0.1', port));
    const outcomes = await Promise.allSettled(opening);
    return async () =>
      Promise.all(
        outcomes.map(async (outcome) =>
          outcome.status === 'rejected'
            ? outcome.reason.code
            : String(await net.readAll(outcome.value.end('open'))),
        ),
      );
  };
  const hog = async (cascade, address, count) =>
    create(await RawUser.logIn(cleanup, cascade, { from: `127.0.1.${address}` }), count);

  test('those who hold few still get theirs', async () => {
    const cascade = await start('--max-channels 2000');
    for (const address of [1, 2, 3]) expect(await hog(cascade, address, 335)).toBe(335);
    expect(await (await openMany(cascade, 60))()).toEqual(Array(60).fill('open'));
  });

  test('a user who is refused hundreds is told so, and keeps those that it has', async () => {
    const outcomes = await (await openMany(await start('--max-channels 100'), 400))();
    expect(new Set(outcomes)).toEqual(new Set(['open', 'busy']));
  });

  test('an address that has filled the mix makes way', async () => {
    const cascade = await start('--max-channels 100');
    while ((await hog(cascade, 1, 50)) > 0);
    expect(await (await openMany(cascade, 10))()).toEqual(Array(10).fill('open'));
    expect(await mixMetric(cascade, 'channels_ended_total{cause="displaced"')).toBeGreaterThanOrEqual(10);
  });
});

test('a user who asks for more than it was told keeps its open channels', async () => {
  const user = await RawUser.logIn(cleanup, await start('--user-max-channels 1'));
  const channel = await user.channel(1);
  expect(await user.create(115, 2)).toEqual([]);
  channel.say({ type: 'open', host: '127.0.0.1', port: await net.startTcpServer(cleanup, net.echo) });
  expect(await channel.hear()).toEqual({ type: 'opened' });
});

test('half-built channels that were saved up cannot all be extended at once', async () => {
  const cascade = await start('--user-max-channels 20 --user-channel-rate 10');
  const halfBuilt = [];
  for (let users = 0; users < 3; users++) {
    const user = await RawUser.logIn(cleanup, cascade);
    halfBuilt.push(...(await Promise.all(Array.from({ length: 20 }, (_, id) => user.channel(id, 1)))));
  }
  const startedAt = performance.now();
  await Promise.all(halfBuilt.map((channel) => channel.extend()));
  // The address has 20 at once and 20 a second, and each user may run one ahead.
  expect(performance.now() - startedAt).toBeGreaterThan(1700);
});

test("an exit that asks the system's resolver reaches a name from the hosts file", async () => {
  const cascade = await startCascade(cleanup, { length: 2, argsFor: { 2: ['--exit-resolver', 'system'] } });
  const stream = await (
    await cascade.connect()
  ).open('localhost', await net.startTcpServer(cleanup, net.echo));
  expect(String(await net.readAll(stream.end('found')))).toBe('found');
  expect(await cascade.mixes[1].stop()).toBe(0);
});

test('users at one address wait for their channels, and are refused none', async () => {
  const cascade = await start('--user-max-channels 8 --user-channel-rate 1');
  const users = [await RawUser.logIn(cleanup, cascade), await RawUser.logIn(cleanup, cascade)];
  const startedAt = performance.now();
  expect(await Promise.all(users.map((user) => create(user, 8)))).toEqual([8, 8]);
  // The address has 8 at once and 2 a second, and each user may run one ahead.
  expect(performance.now() - startedAt).toBeGreaterThan(2500);
});
