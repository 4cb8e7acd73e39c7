// What the client does not take from a mix, and does not show it.
import { setTimeout as sleep } from 'node:timers/promises';
import { beginRecordFrame, keepAliveFrame, RecordKind } from '#libs/onion';
import { mixControlFrame } from '#services/mix/entry/user';
import { inRounds, startDishonestCascade } from '../support/dishonest-cascade';
import { Cleanup, eventually, runCli, startService } from '../support/processes';
import * as net from '../support/sockets';

const cleanup = new Cleanup();
afterEach(() => cleanup.run());

const repeat = (count, step) => Array.from({ length: count }, step);
const flagsFor = ({ descriptor, trust }) => ['--descriptor', descriptor, '--trust', trust];

describe('a last mix that sends cells to no purpose', () => {
  test('ends a channel with the first one before `open`', async () => {
    const cascade = await startDishonestCascade(cleanup, { strategy: inRounds(20, 3, 1) });
    await cascade.connect();
    const [channel] = cascade.channels;
    channel.say({ type: 'cover' });
    await eventually(() => channel.isReleased, 4000);
  });

  test.each([
    ['cover before `opened`', (say) => repeat(5, () => say({ type: 'cover' }))],
    ['cover', (say) => [say({ type: 'opened' }), repeat(5, () => say({ type: 'cover' }))]],
    [
      'credit for nothing',
      (say) => [say({ type: 'opened' }), repeat(5, () => say({ type: 'credit', cells: 1 }))],
    ],
  ])('ends it with more than a little %s', async (_, answer) => {
    const cascade = await startDishonestCascade(cleanup);
    cascade.onMessage = ({ say }) => [answer(say), say({ type: 'end' })];
    const client = await cascade.connect();
    await expect(client.open('example.org', 80).then(net.readAll)).rejects.toThrow(
      'cells that carry nothing',
    );
    expect(client.status).toBeDefined();
  });

  test('may send a little, and credit for each cell that it gets', async () => {
    const cascade = await startDishonestCascade(cleanup);
    cascade.onMessage = ({ say }, { type }) => {
      if (type === 'open') for (const first of ['cover', 'opened', 'cover']) say({ type: first });
      else say(type === 'data' ? { type: 'credit', cells: 1 } : { type: 'end' });
    };
    const stream = await (await cascade.connect()).open('example.org', 80);
    expect(await net.readAll(stream.end(Buffer.alloc(500_000)))).toHaveLength(0);
  });
});

describe('a first mix', () => {
  const dear = inRounds(10, 1, 255);

  test('whose rounds cost too much is not contacted, unless the user allows it', async () => {
    const cascade = await startDishonestCascade(cleanup, { strategy: dear });
    expect(await runCli(['client', ...flagsFor(cascade), '--proxy-port', '0'])).toMatchObject({
      status: 2,
      stderr: expect.stringContaining(
        'costs 53888 kB/s even when idle, and --max-cover-rate allows 1000 kB/s',
      ),
    });
    expect(cascade.sockets).toEqual([]);
    expect((await cascade.connect({ maxCoverRate: '54MB' })).status).toBeDefined();
  });

  test('cannot raise the cost in its welcome', async () => {
    const cascade = await startDishonestCascade(cleanup, {
      strategy: inRounds(50, 3, 8),
      welcomeStrategy: dear,
    });
    await expect(cascade.connect({ timeoutMs: 3000 })).rejects.toThrow('--max-cover-rate allows');
    expect(cascade.cells).toBe(0);
  });

  test.each([
    [
      'after a kick',
      (socket, flood) => socket.write(Buffer.concat([mixControlFrame({ kick: { reason: 12 } }), flood(200)])),
    ],
    ['in one session after another', (socket, flood) => socket.end(flood(15))],
  ])('cannot flood the client %s', async (_, misbehave) => {
    const cascade = await startDishonestCascade(cleanup);
    const flood = (frames) => Buffer.alloc(frames * 60_000, keepAliveFrame(60_000));
    cascade.onLogin = (socket) => misbehave(socket, flood);
    await expect(cascade.connect({ timeoutMs: 3000 })).rejects.toThrow('more padding than it had announced');
    expect(cascade.sockets.length).toBeLessThanOrEqual(2);
  });

  test('cannot have the client send its rounds twice by saying that it drains', async () => {
    const cascade = await startDishonestCascade(cleanup, { strategy: inRounds(50, 3, 8) });
    const client = await cascade.connect();
    cascade.sockets[0].write(mixControlFrame({ status: { draining: true, users: 1, cascade: undefined } }));
    await eventually(() => cascade.sockets.length === 2 && client.status);
    await eventually(() => cascade.sockets[0].destroyed, 5000);
  });

  const stray = ({ geometry }) => {
    const frame = Buffer.alloc(geometry.frameBytes);
    beginRecordFrame(frame, 0, geometry, RecordKind.Cell, 1);
    return frame;
  };
  test.each([
    ['padding', undefined, () => keepAliveFrame(60_000)],
    ['padding beyond its rounds', inRounds(50, 3, 8), () => keepAliveFrame(60_000)],
    ['cells for no channel', undefined, stray],
    [
      'descriptors',
      inRounds(50, 3, 8),
      ({ signed }) => mixControlFrame({ status: { cascade: signed, users: 1, draining: false } }),
    ],
  ])('that floods the client with %s is left, and not tried again', async (_, strategy, frameFor) => {
    const cascade = await startDishonestCascade(cleanup, { strategy });
    const client = await startService(cleanup, ['client', ...flagsFor(cascade), '--proxy-port', '0']);
    await eventually(() => client.stdout.includes('Connected'));
    const frame = frameFor(cascade);
    cascade.sockets[0].write(Buffer.alloc(frame.length * Math.ceil(15e6 / frame.length), frame));
    await eventually(() =>
      client.stdout.includes('Not connected: the cascade sent more padding than it had announced'),
    );
    await sleep(700);
    expect(cascade.sockets).toHaveLength(1);
  });
});

test.each([2, 3])(
  'of %d mixes in rounds, the last sees the same cover whether or not the user is busy',
  async (length) => {
    const cascade = await startDishonestCascade(cleanup, { length, strategy: inRounds(10, 3, 1) });
    const client = await cascade.connect();
    const isUnused = ({ isBuilt, isReleased, heard }) =>
      isBuilt && !isReleased && heard.every(({ type }) => type === 'cover');
    let covers = 0;
    cascade.onMessage = (channel, { type }) => {
      if (type === 'cover') covers++;
      else channel.say(type === 'open' ? { type: 'opened' } : { type: 'credit', cells: 1 });
    };
    /** For each round of each unused channel. */
    const coverRate = async () => {
      let chances = (covers = 0);
      for (let cells = cascade.cells; chances < 1000; cells = cascade.cells) {
        await sleep(50);
        chances += ((cascade.cells - cells) / 3) * cascade.channels.filter(isUnused).length;
      }
      return covers / chances;
    };
    const idle = await coverRate();
    net.flood((await client.open('example.org', 80)).on('error', () => {}));
    // One in 20, to within four standard deviations.
    for (const rate of [idle, await coverRate()]) expect(Math.abs(rate - 0.05)).toBeLessThan(0.03);
  },
);

test.each([undefined, inRounds(10, 3, 1)])(
  'no channel that a login made carries a connection, with %j',
  async (strategy) => {
    const cascade = await startDishonestCascade(cleanup, { strategy });
    const client = await cascade.connect();
    await Promise.all(repeat(10, () => client.open('example.org', 80)));
    expect(cascade.channels[0].heard.filter(({ type }) => type === 'open')).toEqual([]);
  },
);

test('an onion name does not leave the client', async () => {
  const cascade = await startDishonestCascade(cleanup);
  await expect((await cascade.connect()).open('example.onion', 80)).rejects.toMatchObject({
    code: 'name-not-found',
  });
  expect(cascade.channels.flatMap(({ heard }) => heard)).toEqual([]);
});
