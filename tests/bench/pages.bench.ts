// What a user waits for, with 25 ms round trip on each of four links: timed, Tor, no proxy, and lockstep.
import { setTimeout as sleep } from 'node:timers/promises';
import { chromium } from 'playwright-core';
import { startCascade } from '../support/cascade';
import { dial, socksConnect } from '../support/sockets';
import { findTool } from '../support/tools';
import { median, printTable, reportTarget, runBenchmark, withSpread } from './report';
import { addDistance } from './rig/distance';
import { measureLatencies, startOrigin } from './rig/load';
import { PAGES, startSites } from './rig/sites';
import { enterLoopbackNamespace, startTor } from './rig/tor';

const TURNS = Number(process.env.TURNS ?? 5);
const IDLE_MS = 3000;
const SMALL = 'a small request on a new connection';
const TARGETS = { usual: 0.85, 'many third parties': 0.8, [SMALL]: 1 };
const QUIET_BROWSER = ['--disable-quic', '--ignore-certificate-errors'];

/** In a context of its own, which has an empty cache and no connection. */
async function timeLoad(browser, { proxyPort }, url, objects) {
  const proxy = proxyPort && { server: `socks5://[::1]:${proxyPort}`, bypass: '<-loopback>' };
  const context = await browser.newContext({ proxy });
  const page = await context.newPage();
  await sleep(IDLE_MS);
  await page.goto(url, { waitUntil: 'load' });
  const { tookMs, loaded } = (await page.evaluate(`({
    tookMs: performance.getEntriesByType('navigation')[0].loadEventStart,
    loaded: 1 + document.scripts.length + [...document.images].filter((image) => image.naturalWidth).length,
  })`)) as Record<string, number>;
  await context.close();
  if (loaded !== objects) throw new Error(`${loaded} of ${objects} objects were loaded`);
  return tookMs;
}

/** Gives one of eight members. The others stay idle. */
async function startCohort(cleanup) {
  const cascade = await startCascade(cleanup, { args: ['--strategy', 'lockstep'] });
  for (let idle = 0; idle < 7; idle++) await cascade.startClient();
  return cascade.startClient(['--proxy-host', '::1']);
}

const whyNot = enterLoopbackNamespace();
runBenchmark('Pages', async (cleanup) => {
  if (whyNot !== undefined) throw new Error(`Tor and a network namespace are needed: ${whyNot}`);
  await addDistance(cleanup, { linkMs: 25, distantMs: 100 });
  const [urlOf, origin] = [await startSites(cleanup), await startOrigin(cleanup, '0.0.0.0')];
  const proxied = (name, proxyPort) => ({
    ...{ name, proxyPort, network: '127.0.1' },
    connect: () => socksConnect(proxyPort, '127.0.0.1', origin.port, '::1'),
  });
  const [ours, tor, lockstep] = await Promise.all([
    startCascade(cleanup).then((cascade) => cascade.startClient(['--proxy-host', '::1'])),
    startTor(cleanup, origin.port).then(({ addUser }) => addUser([], '::1')),
    startCohort(cleanup),
  ]);
  const direct = {
    name: 'No proxy',
    network: '127.0.2',
    connect: () => dial(origin.port, { host: '127.0.2.1' }),
  };
  const systems = [
    proxied('timed', ours.port),
    proxied('Tor', tor.port),
    direct,
    proxied('lockstep', lockstep.port),
  ];
  const browser = await chromium.launch({ executablePath: findTool('chromium'), args: QUIET_BROWSER });
  cleanup.add(() => browser.close());

  const figures = Object.fromEntries(Object.keys(TARGETS).map((row) => [row, systems.map(() => [])]));
  // The first turn warms up.
  for (let turn = 0; turn <= TURNS; turn++) {
    for (const [row, times] of Object.entries(figures)) {
      for (const [index, system] of systems.entries()) {
        const tookMs =
          row === SMALL
            ? median(await measureLatencies(system, 5, 100))
            : await timeLoad(browser, system as never, urlOf(system.network, row), PAGES[row].objects);
        if (turn > 0) times[index].push(tookMs);
      }
    }
  }
  printTable([
    [`ms, median of ${TURNS} (range)`, ...systems.map(({ name }) => name)],
    ...Object.entries(figures).map(([row, times]) => [row, ...times.map((values) => withSpread(values))]),
  ]);
  for (const [row, [ourTimes, torTimes]] of Object.entries(figures)) {
    const ratio = median(ourTimes.map((time, turn) => time / torTimes[turn]));
    reportTarget(
      `${row}: ${ratio.toFixed(2)} times Tor; the target is ${TARGETS[row]} or less`,
      ratio <= TARGETS[row],
    );
  }
  const [, torTimes, , lockstepTimes] = figures.usual;
  const ratio = median(lockstepTimes.map((time, turn) => time / torTimes[turn]));
  reportTarget(`usual, under lockstep: ${ratio.toFixed(2)} times Tor; the target is 2 or less`, ratio <= 2);
});
