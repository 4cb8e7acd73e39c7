// All that is tried against one system, with real processes.
import { setTimeout as sleep } from 'node:timers/promises';
import { LOCKSTEP, STRATEGIES } from '#libs/onion';
import { median } from '../../report';
import { runActiveTrial } from '../active';
import { mean, range, USERS } from '../statistics';
import { fetchObject, runPassiveTrial } from './browsing';
import { startLiveStage } from './stage';
import { SYSTEMS } from './systems';
import { startSite } from './wires';

/** Showing that an attack works takes fewer trials than showing that it does not. */
function trialsFor(name) {
  if (name === LOCKSTEP) return { passive: 20, active: 20 };
  return { passive: name === 'synchronous' ? 10 : 3, active: 2 };
}

async function repeat(count, run) {
  const outcomes = [];
  for (const trial of range(Number(process.env.TRIALS ?? count))) outcomes.push(await run(trial));
  return outcomes;
}

/** `hits` has each attack's trials, and `warned` the share of clients that warn at the end of one. */
export async function measureLive(name, cleanup) {
  const sites = await Promise.all(range(USERS).map(() => startSite(cleanup)));
  const system = await SYSTEMS[name](cleanup, sites);
  const [count, hits, warnings] = [trialsFor(name), {}, {}];
  const noteWarnings = async (attack) =>
    (warnings[attack] ??= []).push(...((await system.warnings?.()) ?? []));
  await sleep(3000);

  const watched = await repeat(count.passive, async (trial) => {
    const outcome = await runPassiveTrial(system, sites, trial);
    await noteWarnings('wires');
    return outcome;
  });
  const fetchAlone = (size) => fetchObject(system.users[0], sites[0], size);
  const pages = [];
  while (pages.length < 9) pages.push(await sleep(500).then(() => fetchAlone(1000)));
  const price = {
    delays: watched.flatMap(({ delays }) => delays),
    overhead: median(watched.map(({ overhead }) => overhead)),
    pageMs: median(pages),
    kilobytesPerSecond: 4_000_000 / (await fetchAlone(4_000_000)),
  };

  if (STRATEGIES.includes(name)) {
    const stage = await startLiveStage(cleanup, name, system);
    for (const attack of ['delay-down', 'delay-up']) {
      hits[attack] = await repeat(count.active, async (trial) => {
        const found = await runActiveTrial(stage, attack, `${attack} ${trial}`);
        await noteWarnings(attack);
        return found;
      });
    }
  }
  // Matching takes seconds, in which the taps pass nothing on.
  await cleanup.run();
  for (const [attack, found] of watched.flatMap((each) => each.attack())) (hits[attack] ??= []).push(found);
  const warned = Object.entries(warnings).map(([attack, all]) => [attack, mean(all.map(Number))]);
  return { name, hits, price, warned: Object.fromEntries(warned) };
}
