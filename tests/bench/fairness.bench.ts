// What one user who takes all it can does to another's echo on an open stream.
import { setTimeout as sleep } from 'node:timers/promises';
import { startCascade } from '../support/cascade';
import { hogReplies, hogRequests } from '../support/hostile-users';
import { Cleanup } from '../support/processes';
import { RawUser } from '../support/raw-user';
import { startTcpServer } from '../support/sockets';
import { median, percentile, printTable, reportTarget, runBenchmark } from './report';
import { pour } from './rig/load';
import { startPinger } from './rig/pinger';

const MEASURE_MS = 8000;
const STRATEGIES = {
  timed: { channels: 300, allowed: (calm) => Math.max(3 * calm, 60), target: '3 times, or 60 ms' },
  synchronous: { channels: 60, allowed: (calm) => 1.5 * calm, target: '1.5 times' },
};

async function measure(cleanup, strategy, { channels, allowed, target }) {
  const cascade = await startCascade(cleanup, { args: ['--strategy', strategy] });
  const port = await startTcpServer(cleanup, pour);
  const { echoes, stop } = startPinger((await cascade.startClient()).port);
  cleanup.add(stop);
  const timeEchoes = () => echoes().then(() => sleep(MEASURE_MS).then(echoes));
  const calm = await sleep(3000).then(timeEchoes);
  const describe = (times) => [median(times), percentile(times, 0.99)].map((ms) => ms.toFixed(0));
  const rows = [[strategy, 'nothing', '', ...describe(calm)]];

  const download = (count, credit) => (user) => hogReplies(user, { channels: count, port, credit });
  const hogs = {
    [`${channels} downloads, 4,080 cells of credit each`]: [download(channels, 4080)],
    [`${channels} downloads, 32 cells of credit each`]: [download(channels, 32)],
    [`${4 * channels} downloads over 4 connections`]: Array(4).fill(download(channels, 4080)),
    'cover without end': [hogRequests],
  };
  for (const [index, [name, starts]] of Object.entries(hogs).entries()) {
    const users = await Promise.all(
      starts.map(() => RawUser.logIn(cleanup, cascade, { from: `127.0.1.${index + 1}` })),
    );
    const running = await Promise.all(users.map((user, number) => starts[number](user)));
    const cells = () => running.reduce((sum, hog) => sum + hog.cells(), 0);
    const times = await timeEchoes();
    rows.push([strategy, name, ((cells() * 2048) / MEASURE_MS / 1000).toFixed(1), ...describe(times)]);
    const ratio = (median(times) / median(calm)).toFixed(2);
    reportTarget(
      `${strategy}, ${name}: ${ratio} times the calm echo; the target is ${target}`,
      users.every(({ socket }) => !socket.destroyed) && median(times) <= allowed(median(calm)),
    );
    for (const { socket } of users) socket.destroy();
    await sleep(2000);
  }
  return rows;
}

runBenchmark('Beside a user who takes all it can', async (cleanup) => {
  const rows = [];
  for (const [strategy, plan] of Object.entries(STRATEGIES)) {
    const own = new Cleanup();
    cleanup.add(() => own.run());
    rows.push(...(await measure(own, strategy, plan).finally(() => own.run())));
  }
  printTable([['Strategy', 'The other user', 'Its MB/s', 'Echo, median ms', '99th percentile'], ...rows]);
});
