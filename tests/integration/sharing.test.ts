// What makes a connection quick: a channel that is shared, and an answer that does not wait for the last mix.
import { readSettings } from '#libs/settings';
import { silentLogger } from '#libs/telemetry';
import { Client } from '#services/client/client';
import { connectionSettings } from '#services/client/settings';
import { metric, startCascade } from '../support/cascade';
import { startDishonestCascade } from '../support/dishonest-cascade';
import { Cleanup, eventually, freePort, startService } from '../support/processes';
import { RawUser } from '../support/raw-user';
import * as net from '../support/sockets';

const cleanup = new Cleanup();
afterAll(() => cleanup.run());

let cascade, client, echoPort;
beforeAll(async () => {
  cascade = await startCascade(cleanup, { length: 2 });
  [client, echoPort] = [await cascade.startClient(), await net.startTcpServer(cleanup, net.echo)];
});
const through = (port, proxy = client) => net.socksConnect(proxy.port, '127.0.0.1', port);
const times = (count, step) => Promise.all(Array.from({ length: count }, step));

describe('as the last mix sees it', () => {
  /** Makes the connections, which `ask` gives the bytes for, and counts those in each channel. */
  async function connectionsByChannel(asks, { flags = [], sharesChannels = true } = {}) {
    const exit = await startDishonestCascade(cleanup, { sharesChannels });
    const { listening } = await startService(cleanup, [
      'client',
      '--descriptor',
      exit.descriptor,
      '--trust',
      exit.trust,
      '--proxy-port',
      '0',
      ...flags,
    ]);
    for (const ask of asks) (await net.dial(Number(listening.proxy.split(':')[1]))).resume().write(ask);
    const counts = () =>
      exit.channels.map(({ heard }) => heard.filter(({ type }) => type === 'open').length).filter(Boolean);
    await eventually(() => counts().reduce((sum, count) => sum + count, 0) === asks.length);
    return counts().sort();
  }
  const socks = (host, port = 80, user = undefined) =>
    Buffer.concat([
      user ? Buffer.of(5, 1, 2, 1, 1, user.charCodeAt(0), 1, 120) : Buffer.of(5, 1, 0),
      net.socksRequest(host, port),
    ]);
  const socks4a = (user) => `\x04\x01\0P\0\0\0\x01${user}\0a.example\0`;
  const http = (line, login) => `${line} HTTP/1.1\r\nProxy-Authorization: Basic ${login}\r\n\r\n`;

  test.each([
    ['hosts', (which) => socks(`${which}.example`)],
    ['ports', (which) => socks('a.example', which.charCodeAt(0))],
    ['SOCKS5 logins', (which) => socks('a.example', 80, which)],
    ['SOCKS4 users', socks4a],
    ['logins for CONNECT', (which) => http('CONNECT a.example:80', which)],
    ['logins for plain HTTP', (which) => http('GET http://a.example/', which)],
  ])('connections share a channel, unless their %s differ', async (_, ask) => {
    expect(await connectionsByChannel([...'aaabb'].map(ask))).toEqual([2, 3]);
  });

  test.each([{ flags: ['--isolate', 'connection'] }, { sharesChannels: false }])(
    'with %j, none do',
    async (options) => {
      expect(await connectionsByChannel(Array(3).fill(socks('a.example')), options)).toEqual([1, 1, 1]);
    },
  );
});

test.each([
  ['never opened', [{ type: 'opened', stream: 0 }], 1],
  [
    'reset',
    [
      { type: 'opened', stream: 0 },
      { type: 'reset', stream: 0 },
    ],
    0,
  ],
])('the client ends a channel with data for a stream that the last mix has %s', async (_, before, stream) => {
  const exit = await startDishonestCascade(cleanup, { sharesChannels: true });
  const client = await Client.start(
    readSettings(connectionSettings, { descriptor: exit.descriptor, trust: exit.trust }),
    silentLogger(),
  );
  cleanup.add(() => client.close());
  let marked;
  exit.onMessage = (channel, { type }) => {
    if (type !== 'open') return;
    marked = channel;
    for (const message of [...before, { type: 'data', bytes: Buffer.of(1), stream }]) channel.say(message);
  };
  await client.open('example.org', 80, { shareKey: '', early: true });
  // Sooner than a shared channel ends by itself.
  await eventually(() => marked?.isReleased, 3000);
});

test('streams in one channel have their own credit, half-close and reset', async () => {
  const port = await net.startTcpServer(cleanup, (socket) =>
    socket.once('data', (letter) => {
      if (String(letter) === 'f') net.flood(socket);
      else if (String(letter) === 'r') socket.resetAndDestroy();
      else net.noise(3_000_000).pipe(socket.resume());
    }),
  );
  const [unread, reset, halfClosed, givenUp] = await times(4, () => through(port));
  for (const socket of [unread, givenUp]) socket.write('f');
  await net.readExactly(givenUp, 100_000).then(() => givenUp.resetAndDestroy());
  reset.write('r');
  expect(await net.wasReset(reset)).toBe(true);
  expect(await net.digestOf(halfClosed.end('n'))).toBe(await net.digestOf(net.noise(3_000_000)));
  expect(await net.readExactly(unread, 1_000_000)).toHaveLength(1_000_000);
  unread.resetAndDestroy();
  await eventually(async () => (await metric(cascade.mixes[1], 'mixcascade_mix_exit_connections')) === 0);
});

test('a burst beyond what one channel carries arrives whole, and refusals keep their cause', async () => {
  expect(await times(200, (_, index) => net.ping(client.port, echoPort, `${index}`))).toEqual(
    await times(200, (_, index) => `${index}`),
  );
  const closed = await freePort();
  expect(await times(5, () => through(closed).catch(({ reply }) => reply))).toEqual(Array(5).fill(5));
});

describe('the last mix ends a channel with', () => {
  const open = (stream, port = echoPort) => ({ type: 'open', host: '127.0.0.1', port, stream });
  const opens = (count) => Array.from({ length: count }, (_, stream) => open(stream));
  test.each([
    ['a second destination', () => [open(0), open(1, echoPort + 1)]],
    ['more than 16 streams at once', () => opens(17)],
    [
      'more than 64 in all',
      () => opens(65).flatMap((message) => [message, { type: 'reset', stream: message.stream }]),
    ],
    ['a number out of turn', () => [open(1)]],
    ['both kinds of message', () => [open(0), open(undefined)]],
  ])('%s', async (_, messages) => {
    const user = await RawUser.logIn(cleanup, cascade);
    const channel = await user.channel(1);
    for (const message of messages()) channel.say(message);
    let last;
    while (!['release', 'refused'].includes((last = await channel.hear()).type));
    expect(last.type).toBe('release');
  });
});

test('when the last mix takes no more shared streams, each gets a channel, and loses nothing', async () => {
  const small = await startCascade(cleanup, { length: 2, argsFor: { 2: ['--max-channels', '40'] } });
  const proxy = await small.startClient(['--early-ports', `${echoPort}`]);
  const sockets = await times(12, () => through(echoPort, proxy));
  const echoes = sockets.map(
    (socket, index) => socket.write(`${index} `.repeat(500)) && net.readExactly(socket, 1000),
  );
  expect((await Promise.all(echoes)).map((bytes) => String(bytes).split(' ')[0])).toEqual(
    await times(12, (_, index) => `${index}`),
  );
  expect(await metric(small.mixes[1], 'mixcascade_mix_exit_connections')).toBe(12);
});

test('on an early port the program is answered at once, and a refusal is a reset', async () => {
  const closed = await freePort();
  const proxy = await cascade.startClient(['--early-ports', `${closed},${echoPort}`]);
  expect(await net.wasReset(await through(closed, proxy))).toBe(true);
  const socket = await through(echoPort, proxy);
  net.noise(500_000).pipe(socket);
  expect(await net.digestOf(socket)).toBe(await net.digestOf(net.noise(500_000)));
});
