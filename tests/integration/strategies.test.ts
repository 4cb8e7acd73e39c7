import { connect } from 'node:net';
import { RecordKind } from '#libs/onion';
import { metric, startCascade } from '../support/cascade';
import { hogReplies } from '../support/hostile-users';
import { TestPki } from '../support/pki';
import { Cleanup, eventually } from '../support/processes';
import { RawUser } from '../support/raw-user';
import * as net from '../support/sockets';
import { tapLinks } from '../support/taps';

const cleanup = new Cleanup();
afterAll(() => cleanup.run());

async function expectEcho(client, bytes) {
  const stream = await client.open('127.0.0.1', await net.startTcpServer(cleanup, net.echo));
  net.noise(bytes).pipe(stream);
  expect(await net.digestOf(stream)).toBe(await net.digestOf(net.noise(bytes)));
}

test.each(['pool', 'poisson'])(
  '%s carries streams intact, and a release never overtakes its cells',
  async (strategy) => {
    const cascade = await startCascade(cleanup, { args: ['--strategy', strategy] });
    const client = await cascade.connect({ strategy });
    await Promise.all([1, 2000, 30_000, 300_000].map((bytes) => expectEcho(client, bytes)));
    await expect(cascade.connect({ strategy: 'synchronous' })).rejects.toThrow(
      'no known cascade uses synchronous',
    );
  },
);

describe('synchronous', () => {
  const FRAME_BYTES = 2105;
  /** TLS adds 22 bytes to each record, which holds up to 16 KiB. */
  const onTheWire = (cells) => cells * FRAME_BYTES + 22 * Math.ceil((cells * FRAME_BYTES) / 16_384);
  const pki = new TestPki();
  const { taps, route } = tapLinks(cleanup, pki);
  let cascade;
  beforeAll(
    async () =>
      (cascade = await startCascade(cleanup, {
        pki,
        route,
        args: ['--strategy', 'synchronous'],
        argsFor: { 1: ['--user-max-channels', '40', '--user-max-backlog', '3MiB'] },
      })),
  );

  /** Notes the length of each TLS record, which is all that a wire shows beside its time. */
  async function watchWire() {
    const records = { up: [], down: [] };
    const note = (from, to, lengths) => {
      let bytes = Buffer.alloc(0);
      from.pipe(to.on('error', () => {}));
      from.on('data', (chunk) => {
        for (
          bytes = Buffer.concat([bytes, chunk]);
          bytes.length >= 5 && bytes.length >= 5 + bytes.readUInt16BE(3);
        ) {
          lengths.push(5 + bytes.readUInt16BE(3));
          bytes = bytes.subarray(lengths.at(-1));
        }
      });
    };
    const port = await net.startTcpServer(cleanup, (user) => {
      const mix = connect({ host: '127.0.0.1', port: Number(cascade.entry.split(':')[1]), noDelay: true });
      note(user, mix, records.up);
      note(mix, user, records.down);
    });
    return { records, entry: `127.0.0.1:${port}` };
  }

  test('the wire shows the same rounds whether the user is idle, connecting or downloading', async () => {
    const { records, entry } = await watchWire();
    const client = await cascade.connect({ entry });
    for (const lengths of [records.up, records.down]) lengths.length = 0;
    await eventually(async () => (await metric(cascade.mixes[2], 'mixcascade_mix_channels')) >= 6);
    // The first mix passes all cover on, as it would data. Only a part of it, with no fixed sum, reaches the
    // last.
    const [middle, last] = [2, 3].map((position) => taps.requests[position].records.length);
    await eventually(() => taps.requests[2].records.length >= middle + 240);
    const atLast = taps.requests[3].records.slice(last).filter(({ kind }) => kind === RecordKind.Cell);
    expect(atLast.length).toBeGreaterThan(3);
    expect(atLast.length).toBeLessThan(80);

    const other = await cascade.connect();
    await Promise.all([
      expectEcho(client, 100_000),
      expectEcho(client, 10),
      eventually(() => client.status.users === 2),
    ]);
    const download = await client.open(
      '127.0.0.1',
      await net.startTcpServer(cleanup, (socket) => net.noise(400_000).pipe(socket)),
    );
    expect(await net.digestOf(download)).toBe(await net.digestOf(net.noise(400_000)));
    expect(new Set(records.up)).toEqual(new Set([onTheWire(3)]));
    expect(new Set(records.down)).toEqual(new Set([16_384 + 22, onTheWire(8) - 16_384 - 22]));
    client.close();
    other.close();
  });

  test('a greedy user gets no more than a share of any round, and a silent one holds nobody up', async () => {
    await eventually(async () => (await metric(cascade.mixes[2], 'mixcascade_mix_channels')) === 0);
    const [greedy] = [await RawUser.logIn(cleanup, cascade), await RawUser.logIn(cleanup, cascade)];
    const channel = await greedy.channel(1);
    const before = taps.requests[2].batches.length;
    for (let cell = 0; cell < 240; cell++) channel.say({ type: 'cover' });
    await eventually(() => greedy.controls.some(({ pause }) => pause?.rounds > 0));
    const sizes = taps.requests[2].batches.slice(before).map(({ length }) => length);
    expect(Math.max(...sizes)).toBe(3);
    await cascade.ctl(1, 'kick', '--all');
    expect(await greedy.kickReason()).toBe('OPERATOR');
  });

  test('the last mix gives a channel no more than its user can take in a round', async () => {
    const user = await RawUser.logIn(cleanup, cascade);
    const before = taps.replies[3].batches.length;
    await hogReplies(user, { channels: 1, port: await net.startTcpServer(cleanup, net.flood), credit: 4000 });
    await eventually(() => taps.replies[3].batches.slice(before).flat().length > 100);
    user.socket.destroy();
    // A quarter more than its 8, and `opened`.
    expect(
      Math.max(...taps.replies[3].batches.slice(before).map(({ length }) => length)),
    ).toBeLessThanOrEqual(11);
  });

  test('a channel that overfills the backlog is ended, and its user stays', async () => {
    const user = await RawUser.logIn(cleanup, cascade);
    await hogReplies(user, {
      channels: 10,
      port: await net.startTcpServer(cleanup, net.flood),
      credit: 4000,
    });
    user.onRecord = (record) => user.records.push(record);
    await eventually(() => user.records.some(({ kind }) => kind === RecordKind.Release));
    await user.channel(20);
    expect(user.controls.filter(({ kick }) => kick)).toEqual([]);
    user.socket.destroy();
  });

  test('an idle user stays on a draining cascade, as a busy one does', async () => {
    const { records, entry } = await watchWire();
    const client = await cascade.connect({ entry });
    await cascade.ctl(3, 'drain');
    await eventually(() => client.status === undefined);
    const rounds = () => records.up.filter((length) => length === onTheWire(3)).length;
    const before = rounds();
    await eventually(() => rounds() > before + 40);
    client.close();
    await cascade.ctl(3, 'drain', '--cancel');
    await eventually(async () => (await metric(cascade.mixes[0], 'mixcascade_mix_users')) === 0);
  });

  test('the client shows the cost and the crowd, and sends nothing in too small a one', async () => {
    const client = await cascade.startClient(['--min-users', '2'], { wait: false });
    await eventually(() => client.stdout.includes('Nothing is sent until there are 2.'));
    expect(client.stdout).toContain(
      'strategy synchronous. Constant cost, even when idle: 126 kB/s up and 337 kB/s down.',
    );
    const port = await net.startTcpServer(cleanup, net.echo);
    await expect(net.ping(client.port, port)).rejects.toMatchObject({ reply: 1 });

    const other = await cascade.connect();
    await eventually(() => client.stdout.endsWith('count: 2.\n'));
    const reset = net.wasReset(await net.socksConnect(client.port, '127.0.0.1', port));
    other.close();
    expect(await reset).toBe(true);
  });
});
