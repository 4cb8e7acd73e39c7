// The attacks for which a mix has to misbehave. Their clock is simulated, so they can share the cores.
import { execFile } from 'node:child_process';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { mean, range } from '../statistics';
import { TAKE_OUT } from './rules';

/** Each with its number of trials. */
export const STOPPED = { order: 20, 'delay-down': 20, 'other-replies': 20, cut: 20, regroup: 20 };
export const NOT_STOPPED = {
  ...{ 'throw-out': 3, 'regroup-1': 3, 'false-8': 40, 'false-15': 20 },
  ...{ thinking: 3, slow: 3, clock: 3 },
};
const TRIALS_WITHOUT_RULE = 3;

async function simulate(attack, count, ...variant) {
  const args = ['--import=tsx', join(__dirname, 'main.ts'), attack, process.env.TRIALS ?? `${count}`];
  const { stdout } = await promisify(execFile)(process.execPath, [...args, ...variant], {
    maxBuffer: 2 ** 24,
  });
  const { trials, warnings } = JSON.parse(stdout);
  // For each trial, after how many users' turns most of the clients that are left first warn.
  const warnedAfter = warnings.map((turns) => 1 + turns.findIndex((each) => mean(each.map(Number)) > 0.5));
  return { trials, warnedAfter };
}

/** Gives each attack's outcome, as `intact` and, where a rule stops it, as `withoutRule`. */
export async function measureSimulated() {
  const outcomes = {};
  const jobs = Object.entries({ ...STOPPED, ...NOT_STOPPED }).map(([attack, count]) => async () => {
    const intact = await simulate(attack, count);
    const withoutRule = TAKE_OUT[attack] && (await simulate(attack, TRIALS_WITHOUT_RULE, 'without-rule'));
    outcomes[attack] = { intact, withoutRule };
  });
  const work = async () => {
    for (let job; (job = jobs.shift());) await job();
  };
  await Promise.all(range(availableParallelism()).map(work));
  return outcomes;
}
