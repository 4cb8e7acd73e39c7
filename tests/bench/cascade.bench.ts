// mixcascade, Tor and bare TLS relays take turns under the same loads, so that noise hits them alike.
import { median, printTable, reportTarget, runBenchmark, withSpread } from './report';
import {
  measureBulk,
  measureConnectionRate,
  measureLatencies,
  peakMiB,
  startBulk,
  startOrigin,
} from './rig/load';
import { writeBarPlot } from './rig/plot';
import { startMixcascade, startTlsRelays } from './rig/systems';
import { enterLoopbackNamespace, startTor } from './rig/tor';

const TURNS = Number(process.env.TURNS ?? 5);
/** About as fast as a browser opens connections over a longer time. */
const PAGE_GAP_MS = 100;
const ROWS = {
  down1: 'MB/s down, 1 stream',
  up1: 'MB/s up, 1 stream',
  down16: 'MB/s down, 16 streams',
  up16: 'MB/s up, 16 streams',
  cpu: 'CPU ms per MB, four processes',
  connections: 'New connections a second',
  idle: 'Small request, idle, ms',
  beside: "Small request beside another's download, ms",
  memory: 'Peak MiB, four processes',
};

const noFigures = () => Object.fromEntries(Object.keys(ROWS).map((row) => [row, []]));

/** Each measure goes through all systems before the next begins, since the machine's speed drifts. */
async function takeTurn(origin, systems) {
  const costs = systems.map(() => []);
  for (const streams of [1, 16]) {
    for (const direction of ['down', 'up']) {
      for (const [index, { user, pids, figures }] of systems.entries()) {
        const { rate, cpuMsPerMegabyte } = await measureBulk(origin, user, { direction, streams, pids });
        figures[direction + streams].push(rate);
        costs[index].push(cpuMsPerMegabyte);
      }
    }
  }
  for (const [index, { user, other, pids, figures }] of systems.entries()) {
    figures.cpu.push(median(costs[index]));
    figures.connections.push(await measureConnectionRate(user));
    figures.idle.push(median(await measureLatencies(user, 25, PAGE_GAP_MS)));
    const bulk = await startBulk(origin, other, 'down', 1);
    figures.beside.push(median(await measureLatencies(user, 25, PAGE_GAP_MS)));
    await bulk.stop();
    figures.memory = [pids.reduce((sum, pid) => sum + peakMiB(pid), 0)];
  }
}

function reportTargets(figuresOf) {
  const [ours, ceiling, tor] = ['mixcascade', 'TLS relays', 'Tor'].map(figuresOf);
  const compare = (row, other, name, wanted, holds) => {
    const ratio = median(ours[row].map((value, turn) => value / other[row][turn]));
    reportTarget(`${ROWS[row]}: ${ratio.toFixed(2)} times ${name}; the target is ${wanted}`, holds(ratio));
  };
  for (const row of ['down1', 'up1'])
    compare(row, ceiling, 'the TLS relays', '0.4 or more', (ratio) => ratio >= 0.4);
  if (tor !== undefined) {
    for (const [row, times] of Object.entries({ down1: 3, up1: 3, down16: 2, up16: 2 })) {
      compare(row, tor, 'Tor', `${times} or more`, (ratio) => ratio >= times);
    }
    for (const [row, times] of Object.entries({ cpu: 0.5, idle: 2, beside: 3 })) {
      compare(row, tor, 'Tor', `${times} or less`, (ratio) => ratio <= times);
    }
    compare('connections', tor, 'Tor', '0.75 or more', (ratio) => ratio >= 0.75);
  }
}

const whyNoTor = process.env.TOR === 'no' ? 'TOR=no' : enterLoopbackNamespace();
runBenchmark('Through three relays', async (cleanup) => {
  if (whyNoTor !== undefined) console.log(`Tor is left out: ${whyNoTor}`);
  const origin = await startOrigin(cleanup);
  const systems = [];
  for (const start of [startMixcascade, ...(whyNoTor ? [] : [startTor]), startTlsRelays]) {
    const { name, addUser, relayPids } = await start(cleanup, origin.port, { argsFor: {} });
    const [user, other] = await Promise.all([addUser(), addUser()]);
    systems.push({ name, user, other, pids: [user.pid, ...relayPids], figures: noFigures() });
  }
  // Compilers warm up first. Nothing of this turn is kept.
  await takeTurn(
    origin,
    systems.map((system) => ({ ...system, figures: noFigures() })),
  );
  for (let turn = 0; turn < TURNS; turn++) await takeTurn(origin, systems);

  const cell = (values) =>
    values.length === 1 ? values[0].toFixed(1) : withSpread(values, median(values) < 30 ? 1 : 0);
  printTable([
    [`Median of ${TURNS} (range)`, ...systems.map(({ name }) => name)],
    ...Object.entries(ROWS).map(([row, title]) => [
      title,
      ...systems.map(({ figures }) => cell(figures[row])),
    ]),
  ]);
  const bar =
    (row) =>
    ({ name, figures: { [row]: values } }) => ({
      label: name,
      value: median(values),
      range: [Math.min(...values), Math.max(...values)],
      ours: name === 'mixcascade',
    });
  writeBarPlot(
    'speed.svg',
    ['down1', 'down16', 'cpu', 'idle'].map((row) => ({ title: ROWS[row], bars: systems.map(bar(row)) })),
  );
  reportTargets((name) => systems.find((system) => system.name === name)?.figures);
});
