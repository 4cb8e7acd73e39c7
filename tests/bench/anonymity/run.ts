// Sixteen users browse, each at a site of their own. Someone who watches both ends says who was where.
import { setTimeout as sleep } from 'node:timers/promises';
import { STRATEGIES } from '#libs/onion';
import { startCascade } from '#tests/support/cascade';
import { Cleanup } from '#tests/support/processes';
import { seededRandom } from '#tests/support/seeded';
import { dial, readAll, readExactly, socksConnect } from '#tests/support/sockets';
import { median, percentile, printTable, reportTarget, runBenchmark } from '../report';
import { writeBarPlot } from '../rig/plot';
import { enterLoopbackNamespace, startTor } from '../rig/tor';
import { match } from './matcher';
import { REQUEST_BYTES, startSite, tapUser } from './wires';

const USERS = 16;
const TRIALS = 10;
/** Student's t for 95% with nine degrees of freedom. Trials, unlike the pairs in one, are independent. */
const T_95 = 2.262;
const TRIAL_MS = 10_000;
const CHANCE = 100 / USERS;
const everyUser = (make) => Promise.all(Array.from({ length: USERS }, make));

const systems = {
  async 'plain relay'(cleanup) {
    return everyUser(async () => {
      const { trace, port } = await tapUser(cleanup);
      const open = async (sitePort) => {
        const socket = await dial(port);
        socket.write(`CONNECT 127.0.0.1:${sitePort} HTTP/1.0\r\n\r\n`);
        await readExactly(socket, 19);
        return socket;
      };
      return { trace, open };
    });
  },

  async Tor(cleanup, sites) {
    const { addUser } = await startTor(cleanup, sites[0].port);
    await addUser();
    return everyUser(async () => {
      const tap = await tapUser(cleanup);
      return throughProxy(tap, await addUser([`HTTPSProxy 127.0.0.1:${tap.port}`]));
    });
  },

  ...Object.fromEntries(STRATEGIES.map((strategy) => [strategy, (cleanup) => startUsers(cleanup, strategy)])),
};

function throughProxy({ trace }, { port }) {
  return { trace, open: (sitePort) => socksConnect(port, '127.0.0.1', sitePort) };
}

async function startUsers(cleanup, strategy) {
  const cascade = await startCascade(cleanup, { args: ['--strategy', strategy] });
  const users = [];
  while (users.length < USERS) {
    const tap = await tapUser(cleanup, Number(cascade.entry.split(':')[1]));
    users.push(throughProxy(tap, await cascade.startClient(['--entry', `127.0.0.1:${tap.port}`])));
  }
  return users;
}

/** From the wish to connect to the last byte, in milliseconds. */
async function fetchObject(user, site, size) {
  const startedAt = performance.now();
  const socket = await user.open(site.port);
  socket.write(`${size} `.padEnd(REQUEST_BYTES));
  const { length } = await readAll(socket);
  if (length !== size) throw new Error(`${length} of ${size} bytes came`);
  socket.end();
  return performance.now() - startedAt;
}

/**
 * Pages of one to four objects of 1 to 100 kB, with pauses whose mean is the user's own, from 1 to 3 seconds.
 */
async function browse(user, site, random, until) {
  const meanPauseMs = 1000 + 2000 * random();
  const delays = [];
  for (
    let pauseMs = 2000 * random();
    performance.now() + pauseMs < until;
    pauseMs = -meanPauseMs * Math.log(1 - random())
  ) {
    await sleep(pauseMs);
    const sizes = Array.from({ length: 1 + Math.floor(4 * random()) }, () =>
      Math.round(1000 * 100 ** random()),
    );
    delays.push(...(await Promise.all(sizes.map((size) => fetchObject(user, site, size)))));
  }
  return delays;
}

async function runTrial(users, sites, trial) {
  const draw = seededRandom(`sites ${trial}`);
  const userAt = users
    .map((_, index) => ({ index, rank: draw() }))
    .sort((a, b) => a.rank - b.rank)
    .map(({ index }) => index);
  const start = performance.now();
  const browsing = sites.map((site, place) =>
    browse(users[userAt[place]], site, seededRandom(`${trial} ${place}`), start + TRIAL_MS),
  );
  const [delays] = await Promise.all([Promise.all(browsing), sleep(TRIAL_MS)]);
  const durationMs = performance.now() - start;
  const [links, ends] = [users, sites].map((taps) => taps.map(({ trace }) => trace.take(start)));
  const volume = (traces) =>
    traces.flatMap(({ up, down }) => [...up, ...down]).reduce((sum, [, bytes]) => sum + bytes, 0);
  const hits = match(links, ends, durationMs).filter((user, place) => user === userAt[place]).length;
  return { share: (100 * hits) / USERS, delays: delays.flat(), overhead: volume(links) / volume(ends) };
}

async function measure(name, cleanup) {
  const sites = await everyUser(() => startSite(cleanup));
  const users = await systems[name](cleanup, sites);
  await sleep(3000);
  const trials = [];
  while (trials.length < TRIALS) trials.push(await runTrial(users, sites, trials.length));
  const shares = trials.map(({ share }) => share);
  const matched = shares.reduce((a, b) => a + b) / TRIALS;
  const margin =
    T_95 * Math.sqrt(shares.reduce((sum, share) => sum + (share - matched) ** 2, 0) / (TRIALS - 1) / TRIALS);
  const pages = [];
  while (pages.length < 9) pages.push(await sleep(500).then(() => fetchObject(users[0], sites[0], 1000)));
  return {
    ...{ name, matched, interval: [Math.max(0, matched - margin), Math.min(100, matched + margin)] },
    delays: trials.flatMap(({ delays }) => delays),
    overhead: median(trials.map(({ overhead }) => overhead)),
    pageMs: median(pages),
    kilobytesPerSecond: 4_000_000 / (await fetchObject(users[0], sites[0], 4_000_000)),
  };
}

function report(results) {
  printTable([
    [
      '',
      'Matched, % (95% interval)',
      'Delay, median ms',
      '99th percentile',
      'Link bytes per byte',
      '1 kB alone, ms',
      '4 MB alone, kB/s',
    ],
    ...results.map(({ name, matched, interval, delays, overhead, pageMs, kilobytesPerSecond }) => [
      name,
      `${matched.toFixed(1)} (${interval.map((bound) => bound.toFixed(1)).join(' to ')})`,
      ...[median(delays), percentile(delays, 0.99)].map((value) => value.toFixed(0)),
      overhead.toFixed(2),
      ...[pageMs, kilobytesPerSecond].map((value) => value.toFixed(0)),
    ]),
  ]);
  const bars = (read) =>
    results.map((result) => ({
      label: result.name,
      ours: STRATEGIES.includes(result.name),
      ...read(result),
    }));
  writeBarPlot('anonymity.svg', [
    {
      title: 'Users matched to their site, %',
      bars: bars(({ matched, interval }) => ({ value: matched, range: interval })),
      mark: { value: CHANCE, label: 'chance' },
    },
    { title: 'Median delay of an object, ms', bars: bars(({ delays }) => ({ value: median(delays) })) },
  ]);
  const [plain, synchronous] = ['plain relay', 'synchronous'].map((wanted) =>
    results.find(({ name }) => name === wanted),
  );
  if (plain) reportTarget('the matcher pairs at least 90% through a plain relay', plain.matched >= 90);
  if (!synchronous) return;
  const {
    interval: [low, high],
    pageMs,
    kilobytesPerSecond,
  } = synchronous;
  reportTarget(`chance, ${CHANCE}%, lies in the interval of synchronous`, low <= CHANCE && CHANCE <= high);
  reportTarget(
    'synchronous gives 250 kB/s, and a small page in under a second',
    kilobytesPerSecond >= 250 && pageMs < 1000,
  );
}

const whyNoTor = enterLoopbackNamespace();
runBenchmark(`${USERS} users, ${TRIALS} trials of ${TRIAL_MS / 1000} s`, async (cleanup) => {
  if (whyNoTor !== undefined) console.log(`Tor is left out: ${whyNoTor}`);
  const names =
    process.env.ONLY?.split(',') ?? Object.keys(systems).filter((name) => name !== 'Tor' || !whyNoTor);
  const results = [];
  for (const name of names) {
    const own = new Cleanup();
    cleanup.add(() => own.run());
    // One system that fails should not cost the figures of the others.
    await measure(name, own).then(
      (result) => results.push(result),
      (error) => reportTarget(`${name} could be measured: ${error.message}`, false),
    );
    await own.run();
  }
  report(results);
});
