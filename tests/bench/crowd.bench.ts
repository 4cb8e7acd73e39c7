// What users cost a first mix: none, 1,000 and 10,000 of them, each with a channel to the last mix.
import { setTimeout as sleep } from 'node:timers/promises';
import { metric } from '../support/cascade';
import { RawUser } from '../support/raw-user';
import { median, percentile, reportTarget, runBenchmark } from './report';
import { cpuMs, measureBulk, peakMiB, startOrigin } from './rig/load';
import { startPinger } from './rig/pinger';
import { MANY_USERS, startMixcascade } from './rig/systems';

const CELLS_PER_SECOND = 4000;
/** Holds one keep-alive to each user. */
const MEASURE_MS = 10_000;
const TURNS = 3;

/** The first mix's microseconds for a cell, with all users taking turns to send one. */
async function costOfSpreadCells(channels, pid) {
  const [startedAt, before] = [performance.now(), cpuMs([pid])];
  let sent = 0;
  for (
    let elapsed = 0;
    elapsed < MEASURE_MS;
    elapsed = await sleep(5).then(() => performance.now() - startedAt)
  ) {
    for (; sent < (elapsed * CELLS_PER_SECOND) / 1000; sent++)
      channels[sent % channels.length].say({ type: 'cover' });
  }
  return ((cpuMs([pid]) - before) * 1000) / sent;
}

runBenchmark('A crowd at the first mix', async (cleanup) => {
  const origin = await startOrigin(cleanup);
  const argsFor = { 1: [...MANY_USERS, '--idle-timeout', '1h'] };
  const { cascade, addUser, relayPids } = await startMixcascade(cleanup, origin.port, { argsFor });
  const [user, first] = [await addUser(), relayPids[0]];

  const before = await sleep(10_000).then(() => relayPids.map((pid) => cpuMs([pid])));
  const idle = await sleep(20_000).then(() =>
    relayPids.map((pid, index) => (cpuMs([pid]) - before[index]) / 200),
  );
  reportTarget(
    `idle mixes use ${idle.map((share) => share.toFixed(1)).join(', ')}% of a core; the target is under 2`,
    Math.max(...idle) < 2,
  );

  const channels = [];
  const growTo = (count) => {
    let toStart = count - channels.length;
    const work = async () => {
      while (toStart-- > 0) channels.push(await (await RawUser.logIn(cleanup, cascade)).channel(1));
    };
    return Promise.all(Array.from({ length: 100 }, work));
  };
  const costsOnce = async () => ({
    spread: await costOfSpreadCells(channels, first),
    // A megabyte is 489 cells.
    bulk:
      (await measureBulk(origin, user, { direction: 'down', streams: 1, pids: [first], forMs: MEASURE_MS }))
        .cpuMsPerMegabyte / 0.489,
  });

  const costs = async () => {
    const turns = [];
    while (turns.length < TURNS) turns.push(await costsOnce());
    return { spread: median(turns.map(({ spread }) => spread)), bulk: median(turns.map(({ bulk }) => bulk)) };
  };

  await growTo(1000);
  await costsOnce();
  const few = await costs();
  const { echoes, stop } = startPinger(user.port);
  const calm = await sleep(3000).then(echoes);
  const startedAt = performance.now();
  await growTo(10_000);
  const [burst, rate] = [await echoes(), (9000 * 1000) / (performance.now() - startedAt)];
  await stop();
  const many = await costs();

  const summary = (times) =>
    `${median(times).toFixed(0)} ms (99th percentile ${percentile(times, 0.99).toFixed(0)})`;
  reportTarget(
    `an echo takes ${summary(burst)} while ${rate.toFixed(0)} users a second log in and build a channel, and ${summary(calm)} before`,
    median(burst) <= 3 * median(calm),
  );
  const users = await metric(cascade.mixes[0], 'mixcascade_mix_users');
  reportTarget(
    `${users} users take ${peakMiB(first).toFixed(0)} MiB at the peak; the target is under 1024`,
    users >= 10_000 && peakMiB(first) < 1024,
  );
  for (const [load, name] of [
    ['spread', 'from all users in turn'],
    ['bulk', 'of one download'],
  ]) {
    const figures = `${many[load].toFixed(1)} µs with 10,000 users and ${few[load].toFixed(1)} with 1,000`;
    reportTarget(
      `a cell ${name} costs ${figures}; the target is within 1.5 times`,
      many[load] <= 1.5 * few[load],
    );
  }
});
