// Sixteen users each visit a site of their own, and an attacker says who was where. `ONLY` names systems, or
// `simulated`, and `TRIALS` sets the number of trials.
import { Cleanup } from '#tests/support/processes';
import { reportTarget, runBenchmark } from '../report';
import { enterLoopbackNamespace } from '../rig/tor';
import { measureLive } from './live/measure';
import { SYSTEMS } from './live/systems';
import { reportLive, reportSimulated } from './results';
import { measureSimulated } from './simulated/measure';
import { USERS } from './statistics';

const SIMULATED = 'simulated';

const whyNoTor = enterLoopbackNamespace();
runBenchmark(`Attacks on ${USERS} users`, async (cleanup) => {
  if (whyNoTor !== undefined) console.log(`Tor is left out: ${whyNoTor}`);
  const known = [...Object.keys(SYSTEMS), SIMULATED];
  const names = process.env.ONLY?.split(',') ?? known.filter((name) => name !== 'Tor' || !whyNoTor);
  if (!names.every((name) => known.includes(name))) throw new Error(`ONLY takes ${known.join(', ')}`);
  const results = [];
  for (const name of names.filter((each) => each !== SIMULATED)) {
    const own = new Cleanup();
    cleanup.add(() => own.run());
    // One system that fails should not cost the figures of the others.
    await measureLive(name, own).then(
      (result) => results.push(result),
      (error) => reportTarget(`${name} could be measured: ${error.stack}`, false),
    );
    await own.run();
  }
  if (results.length > 0) reportLive(results);
  if (names.includes(SIMULATED)) reportSimulated(await measureSimulated());
});
