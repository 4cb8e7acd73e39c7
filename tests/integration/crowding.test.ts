// The limits that hold between users, where each of them keeps to its own.
import { setTimeout as sleep } from 'node:timers/promises';
import { RecordKind, writePadded } from '../../libs/onion/record';
import { metric, startCascade } from '../support/cascade';
import { Cleanup, eventually } from '../support/processes';
import { RawUser } from '../support/raw-user';
import * as net from '../support/sockets';

const cleanup = new Cleanup();
afterEach(() => cleanup.run());

const start = (flags) => startCascade(cleanup, { length: 2, argsFor: { 1: flags.split(' ') } });

/** Asks for channels all at once, and counts those that are granted. */
async function create(user, count) {
  const { hello } = user.handshakeWith(1);
  const ids = Array.from({ length: count }, (_, id) => id);
  for (const id of ids) user.send(RecordKind.Create, id, (cell) => writePadded(cell, hello));
  const answers = await Promise.all(ids.map((id) => user.receive(id)));
  return answers.filter(({ kind }) => kind === RecordKind.Cell).length;
}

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

test('once the mix is half full, a user gets a tenth of its channels', async () => {
  const cascade = await start('--max-channels 40 --user-max-channels 30');
  expect(await create(await RawUser.logIn(cleanup, cascade), 30)).toBe(21);
  expect(await create(await RawUser.logIn(cleanup, cascade), 30)).toBe(3);
});

test('users at one address wait for their channels, and are refused none', async () => {
  const cascade = await start('--user-max-channels 8 --user-channel-rate 1');
  const users = [await RawUser.logIn(cleanup, cascade), await RawUser.logIn(cleanup, cascade)];
  const startedAt = performance.now();
  expect(await Promise.all(users.map((user) => create(user, 8)))).toEqual([8, 8]);
  // The address has 8 at once and 2 a second, and each user may run one ahead.
  expect(performance.now() - startedAt).toBeGreaterThan(2500);
});
