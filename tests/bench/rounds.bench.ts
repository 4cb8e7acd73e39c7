// Whether a cascade under `synchronous` keeps its rounds with as many users as it admits by default.
import { setTimeout as sleep } from 'node:timers/promises';
import { startCascade } from '../support/cascade';
import { hogReplies } from '../support/hostile-users';
import { RawUser } from '../support/raw-user';
import { startTcpServer } from '../support/sockets';
import { reportTarget, runBenchmark } from './report';
import { cpuMs, pour } from './rig/load';

const [USERS, ROUND_MS, REQUEST_CELLS, REPLY_CELLS] = [200, 50, 3, 8];
const MEASURE_MS = 8000;

runBenchmark(`${USERS} users in rounds, a tenth of them downloading`, async (cleanup) => {
  const cascade = await startCascade(cleanup, { args: ['--strategy', 'synchronous'] });
  const port = await startTcpServer(cleanup, pour);
  const join = async (_, index) => {
    const user = await RawUser.logIn(cleanup, cascade, { from: `127.0.1.${index + 1}` });
    const channel = await user.channel(100);
    if (index % 10 === 0) await hogReplies(user, { channels: 1, port, credit: 32 });
    return { socket: user.socket, channel };
  };
  const users = await Promise.all(Array.from({ length: USERS }, join));
  const sending = setInterval(() => {
    for (const { socket, channel } of users) {
      socket.cork();
      for (let cell = 0; cell < REQUEST_CELLS; cell++) channel.say({ type: 'cover' });
      socket.uncork();
    }
  }, ROUND_MS);
  cleanup.add(() => clearInterval(sending));
  const read = () => ({
    at: performance.now(),
    cpu: cpuMs([cascade.mixes[0].child.pid]),
    bytes: users.reduce((sum, { socket }) => sum + socket.bytesRead, 0),
  });
  const before = await sleep(2000).then(read);
  const after = await sleep(MEASURE_MS).then(read);
  const elapsed = after.at - before.at;
  const due = (USERS * REPLY_CELLS * 2105 * elapsed) / ROUND_MS;
  const [kept, load] = [
    (100 * (after.bytes - before.bytes)) / due,
    (100 * (after.cpu - before.cpu)) / elapsed,
  ];
  reportTarget(
    `the first mix keeps ${kept.toFixed(0)}% of its rounds, on ${load.toFixed(0)}% of a core; the target is 95% on under one`,
    kept >= 95 && load < 100,
  );
});
