// Three replicas, cert-validation, Redis and NATS, each a process of its own, and signed entries throughout.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Change } from '#gen/mixcascade/infoservice/v1/infoservice';
import { announcementOf, descriptorOf, DirectoryWorld, inParallel } from '../support/directory';
import { Cleanup, eventually, startProgram } from '../support/processes';
import { startNats, startRedis } from '../support/servers';
import { note, openReplica } from '../support/stores';
import { median, reportTarget, withSpread } from './report';

const [SMALL, LARGE] = [1000, 10_000];
const CHANGES = 1000;
const CHANGE_INTERVAL_MS = 10;
const ROUNDS = 15;
const UPDATES_PER_ROUND = 60;
const READ_MS = 300;
const WARM_UP_MS = 1500;
const READERS = 16;

const BARE_SERVER = `
const body = require('node:fs').readFileSync(process.argv[1]);
const headers = { 'content-type': 'application/json', 'content-length': body.length };
const server = require('node:http').createServer((_, response) => response.writeHead(200, headers).end(body));
server.listen(0, '127.0.0.1', () => console.log(server.address().port));`;

const cleanup = new Cleanup();
const percentile = (values, part) => [...values].sort((a, b) => a - b)[Math.ceil(values.length * part) - 1];

/** Mixes in cascades of five, each with the function that signs its next announcement. */
function makeMixes({ pki }) {
  const operators = Array.from({ length: 50 }, () => pki.operator('mix'));
  return Array.from({ length: LARGE / 5 }, (_, number) => {
    const mixes = [0, 1, 2, 3, 4].map((place) => pki.leaf(operators[(5 * number + place) % 50]));
    const signed = descriptorOf(mixes, { name: `Cascade ${number}` });
    const announce = (mix, subject) => () => announcementOf(mix, subject, { lifetimeMs: 900_000 });
    return mixes.map((mix, place) => ({
      renewal: announce(mix, { mix: signed.statements[place] }),
      cascade: announce(mixes[0], { cascade: signed }),
    }));
  }).flat();
}

/** From the start of the call on one replica to the arrival at a watcher on another. */
async function measureDelays([writer, ...others], mixes) {
  const [sentAt, delays] = [[], []];
  const streams = others.map(({ connection }) => connection.watch('mixes').on('error', () => {}));
  let snapshots = 0;
  for (const stream of streams) {
    let seen = 0;
    stream.on('data', ({ change, resumeToken }) => {
      if (change !== Change.SNAPSHOT) delays.push(performance.now() - sentAt[seen++]);
      else if (resumeToken !== '') snapshots++;
    });
  }
  await eventually(() => snapshots === streams.length);
  for (const mix of mixes.slice(0, CHANGES)) {
    const request = mix.renewal();
    sentAt.push(performance.now());
    await Promise.all([writer.connection.announce(request), sleep(CHANGE_INTERVAL_MS)]);
  }
  await eventually(() => delays.length === streams.length * CHANGES);
  for (const stream of streams) stream.cancel();
  return delays;
}

/** Answers a second, over kept-alive connections that do no more than count bytes. */
async function readRate(port, path, bodyBytes, durationMs = READ_MS) {
  const [begin, request] = [performance.now(), `GET ${path} HTTP/1.1\r\nhost: bench\r\n\r\n`];
  let answers = 0;
  const reader = () => {
    const socket = connect(port, '127.0.0.1').setNoDelay();
    let missing = 0;
    socket.write(request);
    socket.on('data', (bytes) => {
      if (missing === 0) {
        if (bytes.toString('latin1', 9, 12) !== '200') socket.destroy(new Error('a read failed'));
        missing = bytes.indexOf('\r\n\r\n') + 4 + bodyBytes;
      }
      if ((missing -= bytes.length) > 0) return;
      answers++;
      if (performance.now() - begin < durationMs) socket.write(request);
      else socket.destroy();
    });
    return once(socket, 'close');
  };
  await Promise.all(Array.from({ length: READERS }, reader));
  return (1000 * answers) / (performance.now() - begin);
}

async function compareReads({ web }, path) {
  const body = Buffer.from(await (await fetch(web + path)).arrayBuffer());
  const file = join(cleanup.folder(), 'body');
  writeFileSync(file, body);
  const bare = startProgram(process.execPath, ['-e', BARE_SERVER, file]);
  cleanup.add(() => bare.stop('SIGKILL'));
  const ports = [new URL(web).port, await eventually(() => bare.stdout)].map(Number);
  for (const port of ports) await readRate(port, path, body.length, WARM_UP_MS);
  const [ours, theirs] = await alternate(ports.map((port) => () => readRate(port, path, body.length)));
  const shares = ours.map((rate, round) => (100 * rate) / theirs[round]);
  console.log(`GET ${path}, ${body.length} bytes: ${withSpread(ours)} a second; bare ${withSpread(theirs)}`);
  reportTarget(
    `a cached read runs at ${withSpread(shares)}% of bare node:http; at least 60%`,
    median(shares) >= 60,
  );
}

/** Runs the measurements in turn, after one round of warming up. */
async function alternate(measurements) {
  const results = measurements.map(() => []);
  for (let round = 0; round <= ROUNDS; round++) {
    for (const [index, measure] of measurements.entries()) results[index].push(await measure());
  }
  return results.map((values) => values.slice(1));
}

/** `prepare` gives the update of one entry, ready to be run. */
async function compareUpdates(what, prepareSmall, prepareLarge) {
  let turn = 0;
  const costOf = (prepare) => async () => {
    const updates = Array.from({ length: UPDATES_PER_ROUND }, () => prepare(7919 * turn++));
    const begin = performance.now();
    for (const update of updates) if (!(await update())) throw new Error('an update changed nothing');
    return (performance.now() - begin) / updates.length;
  };
  const [small, large] = await alternate([costOf(prepareSmall), costOf(prepareLarge)]);
  const ratios = large.map((cost, round) => cost / small[round]);
  console.log(
    `${what}: ${withSpread(small, 2)} ms with ${SMALL} entries, ${withSpread(large, 2)} ms with ${LARGE}`,
  );
  reportTarget(`it costs ${withSpread(ratios, 2)} times as much; at most 2`, median(ratios) <= 2);
}

async function main() {
  const [world, redis, nats] = await Promise.all([
    DirectoryWorld.start(cleanup),
    startRedis(cleanup),
    startNats(cleanup),
  ]);
  const stores = { redisUrl: redis.url, natsUrl: nats.url, redisTimeout: '10s' };
  const mixes = makeMixes(world);
  async function installation(size) {
    const flags = {
      ...stores,
      installation: `of-${size}`,
      maxAnnouncementsPerMinute: '1000',
      maxEntriesPerOperator: '256',
      maxConnectionAge: '1h',
    };
    const replicas = await Promise.all([1, 2, 3].map(() => world.infoServiceProcess(cleanup, flags)));
    const { connection } = replicas[0];
    await inParallel(mixes.slice(0, size), 16, (mix) => connection.announce(mix.renewal()));
    for (let number = 0; number < 3; number++) await connection.announce(mixes[5 * number].cascade());
    for (const each of replicas)
      await eventually(async () => (await each.connection.listVersions('mixes')).size === size);
    const prepare = (turn) => connection.announce.bind(connection, mixes[turn % size].renewal());
    return { replicas, prepare };
  }
  const [small, large] = [await installation(SMALL), await installation(LARGE)];

  const delays = await measureDelays(large.replicas, mixes);
  const [middle, p99] = [median(delays), percentile(delays, 0.99)];
  console.log(`${CHANGES} changes reach two other replicas' watchers in ${middle.toFixed(1)} ms (median)`);
  reportTarget(`the 99th percentile is ${p99.toFixed(1)} ms; under 100 ms`, p99 < 100);

  for (const path of ['/v1/infoservices', '/v1/cascades', '/v1/mixes'])
    await compareReads(large.replicas[1], path);
  await compareUpdates('An announcement', small.prepare, large.prepare);

  // Verification is most of an announcement, and would hide a store that slows down.
  async function bareStore(size) {
    const { database } = await openReplica(cleanup, { ...stores, installation: `store-${size}` });
    let version = 0;
    const prepare = (turn) => () =>
      database.update(note(`n${turn % size}`, ++version, { text: 'x'.repeat(2000) }));
    await inParallel(Array(size).fill(0), 64, (_, index) => prepare(index)());
    return prepare;
  }
  await compareUpdates('An update of the database alone', await bareStore(SMALL), await bareStore(LARGE));
}

main().finally(() => cleanup.run());
