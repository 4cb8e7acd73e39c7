// Connections and users, honest and hostile, come and go in every way for ten minutes. No honest stream may
// be cut, and nothing may be left of any.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '#services/client/library';
import { printTable, reportTarget, runBenchmark } from '../bench/report';
import { MANY_USERS } from '../bench/rig/systems';
import { metric, startCascade } from '../support/cascade';
import { hangUpOnFrames, hogReplies, hogRequests } from '../support/hostile-users';
import { Cleanup, eventually, freePort } from '../support/processes';
import { RawUser } from '../support/raw-user';
import * as net from '../support/sockets';

const MINUTES = Number(process.env.MINUTES ?? 10);
const WARM_UP_MS = 30_000;
/** Long enough for the client to let go of the spare channels that the churn called for. */
const REST_MS = 20_000;
/** Few enough for the hostile users to fill. */
const MAX_CHANNELS = ['--max-channels', '2000'];
/** Compiled code goes on growing a little. A leak of 100 bytes a connection would be more than this. */
const HEAP_SLACK_MIB = 3;

async function defineVisits(cleanup, cascade, client) {
  const echo = await net.startTcpServer(cleanup, net.echo);
  const endless = await net.startTcpServer(cleanup, net.flood);
  const resetting = await net.startTcpServer(cleanup, (socket) =>
    socket.once('data', () => socket.resetAndDestroy()),
  );
  const web = await net.startTcpServer(cleanup, (socket) =>
    socket.once('data', () => socket.end('HTTP/1.0 200 OK\r\n\r\nhi')),
  );
  const closed = await freePort();
  const through = (port) => net.socksConnect(client.port, '127.0.0.1', port);
  const refusal = (port) =>
    through(port).then(
      () => 0,
      ({ reply }) => reply,
    );
  const withOwn = (visit) => async () => {
    const own = new Cleanup();
    return visit(own).finally(() => own.run());
  };
  let visitors = 0;
  const hostile = (visit) =>
    withOwn(async (own) => {
      const from = `127.0.1.${1 + (visitors++ % 200)}`;
      await visit(() => RawUser.logIn(own, cascade, { from }));
      return sleep(1000, true);
    });
  const lasting = await through(echo);
  cleanup.add(() => lasting.destroy());
  return {
    'echo on a stream that stays open': async () =>
      lasting.write('still') && String(await sleep(100).then(() => net.readExactly(lasting, 5))) === 'still',
    'user who hangs up on its frames': hostile(async (logIn) => {
      for (const kind of ['creates', 'keep-alives']) await hangUpOnFrames(await logIn(), kind);
    }),
    // In turn, since a mix that is full refuses the other two their channels.
    'user who takes all it can': hostile(async (logIn) => {
      const hogs = [(user) => hogReplies(user, { channels: 300, port: endless, credit: 4080 }), hogRequests];
      for (const hog of hogs) {
        const user = await logIn();
        await hog(user).then(() => sleep(3000));
        user.socket.destroy();
      }
      while ((await (await logIn()).create(400)).length > 0);
      await sleep(3000);
    }),
    echo: async () => (await net.ping(client.port, echo, 'x'.repeat(20_000))).length === 20_000,
    refused: async () => (await refusal(25)) === 2 && (await refusal(closed)) === 5,
    'download given up': async () => {
      const socket = await through(endless);
      await net.readExactly(socket, 50_000);
      return socket.resetAndDestroy().destroyed;
    },
    'reset by the destination': async () => {
      const socket = await through(resetting);
      socket.write('x');
      return net.wasReset(socket).finally(() => socket.destroy());
    },
    'plain HTTP': async () => {
      const socket = (await net.dial(client.port)).end(`GET http://127.0.0.1:${web}/ HTTP/1.1\r\n\r\n`);
      return String(await net.readAll(socket)).includes('hi');
    },
    'user who leaves in mid-stream': withOwn(async (own) => {
      const user = await connect({ descriptor: cascade.descriptor, trust: cascade.trust });
      own.add(() => user.close());
      return (await net.readExactly(await user.open('127.0.0.1', endless), 50_000)).length > 0;
    }),
    'user who is kicked out': withOwn(async (own) => {
      const user = await RawUser.logIn(own, cascade);
      (await user.channel(1)).say({ type: 'open', host: '127.0.0.1', port: echo });
      user.socket.write(Buffer.of(0xff, 0xff));
      return (await user.kickReason()) === 'PROTOCOL_ERROR';
    }),
  };
}

async function churn(visits, forMs) {
  const until = performance.now() + forMs;
  let count = 0;
  const repeat = async ([name, visit]) => {
    for (; performance.now() < until; count++) if (!(await visit())) throw new Error(`"${name}" went wrong`);
  };
  await Promise.all(Object.entries(visits).map(repeat));
  return count;
}

async function stateAtRest(cascade, services) {
  await sleep(REST_MS);
  const leftOpen = await metric(cascade.mixes[2], 'mixcascade_mix_exit_connections');
  for (const pause of [500, 500])
    await sleep(
      pause,
      services.map(({ child }) => child.kill('SIGUSR2')),
    );
  const read = async (service) => ({
    heap:
      ((await metric(service, 'nodejs_heap_size_used_bytes')) +
        (await metric(service, 'nodejs_external_memory_bytes'))) /
      2 ** 20,
    files: await metric(service, 'process_open_fds'),
  });
  return { leftOpen, services: await Promise.all(services.map(read)) };
}

runBenchmark(`${MINUTES} minutes of churn`, async (cleanup) => {
  const env = { NODE_OPTIONS: `--require ${JSON.stringify(join(__dirname, 'collect.js'))}` };
  const cascade = await startCascade(cleanup, { args: MAX_CHANNELS, argsFor: { 1: MANY_USERS }, env });
  const client = await cascade.startClient();
  const [services, visits] = [[client, ...cascade.mixes], await defineVisits(cleanup, cascade, client)];
  await churn(visits, WARM_UP_MS);
  const before = await stateAtRest(cascade, services);
  console.log(`${await churn(visits, MINUTES * 60_000)} visits`);
  const after = await stateAtRest(cascade, services);

  const pairs = services.map((_, index) => [before.services[index], after.services[index]]);
  const change = (pair, key, digits = 0) => pair.map((state) => state[key].toFixed(digits)).join(' → ');
  printTable([
    ['', 'Heap and buffers, MiB', 'Open files'],
    ...pairs.map((pair, index) => [
      index ? `mix ${index}` : 'client',
      change(pair, 'heap', 1),
      change(pair, 'files'),
    ]),
  ]);
  reportTarget('no connection to a destination is left but the lasting one', after.leftOpen === 1);
  reportTarget(
    `no heap has grown by ${HEAP_SLACK_MIB} MiB`,
    pairs.every(([a, b]) => b.heap - a.heap < HEAP_SLACK_MIB),
  );
  reportTarget(
    'files are back',
    pairs.every(([a, b]) => b.files <= a.files),
  );
  const displaced = await metric(cascade.mixes[0], 'mixcascade_mix_channels_ended_total{cause="displaced"');
  reportTarget(`the mix was full, and ${displaced} channels of those who held most made way`, displaced > 0);
  await client.stop();
  const counts = cascade.mixes.flatMap((mix) =>
    ['users', 'channels', 'exit_connections'].map((name) => () => metric(mix, `mixcascade_mix_${name}`)),
  );
  const isEmpty = async () => (await Promise.all(counts.map((read) => read()))).every((count) => count === 0);
  reportTarget(
    'no user, channel or connection outlasts the client',
    await eventually(isEmpty).catch(() => false),
  );
});
