// One stream through a cascade whose three links each have a round trip of 50 ms.
import { connect } from 'node:net';
import { startTcpServer } from '../support/sockets';
import { median, reportTarget, runBenchmark, withSpread } from './report';
import { measureBulk, measureLatencies, startOrigin } from './rig/load';
import { startMixcascade } from './rig/systems';

const ONE_WAY_MS = 25;

function delay(from, to) {
  const later = (step) => setTimeout(step, ONE_WAY_MS);
  from.on('data', (chunk) => later(() => to.write(chunk)));
  from.on('error', () => {}).on('close', () => later(() => to.destroy()));
}

async function delayedWayTo(cleanup, address) {
  const port = await startTcpServer(cleanup, (near) => {
    const far = connect({ host: '127.0.0.1', port: Number(address.split(':')[1]), noDelay: true });
    delay(near, far);
    delay(far, near);
  });
  return `127.0.0.1:${port}`;
}

runBenchmark('With 50 ms round trip on every link', async (cleanup) => {
  const origin = await startOrigin(cleanup);
  const route = (_from, _to, address) => delayedWayTo(cleanup, address);
  const { cascade, addUser } = await startMixcascade(cleanup, origin.port, { route });
  const user = await addUser(['--entry', await delayedWayTo(cleanup, cascade.entry)]);
  console.log(`Small request on a new connection: ${withSpread(await measureLatencies(user, 9, 500))} ms`);
  for (const direction of ['down', 'up']) {
    const rates = [];
    while (rates.length < 3)
      rates.push((await measureBulk(origin, user, { direction, streams: 1, warmUpMs: 3000 })).rate);
    reportTarget(
      `one stream ${direction}: ${withSpread(rates, 1)} MB/s; the target is 10`,
      median(rates) >= 10,
    );
  }
});
