import { execFile } from 'node:child_process';
import { copyFileSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';

const MEMORY_MB = 2048;
const DEPTH = 100_000;
const INCOMPLETE = /max search depth too small|out of memory|MEMLIM|VECTORSZ|Search not completed/i;

const execute = promisify(execFile);

/** What to install, if anything. */
export async function missingTools() {
  const tools = [
    ['spin', '-V', 'the model checker Spin: `apt install spin` or `brew install spin`'],
    ['gcc', '--version', 'a C compiler: `apt install gcc libc6-dev` or `xcode-select --install`'],
  ];
  const missing = [];
  for (const [command, flag, advice] of tools) {
    await execute(command, [flag]).catch(() => missing.push(advice));
  }
  return missing;
}

/**
 * Searches a model in a folder of its own. Returns the states seen and, if the search stopped at a property
 * or goal, its name and the steps that led there. Throws at any other error, and if states were left out.
 */
export async function search(model, defines, folder, signal) {
  const file = `${model}.pml`;
  const run = async (command, ...args) => (await execute(command, args, { cwd: folder, signal })).stdout;
  mkdirSync(folder);
  for (const name of [file, 'common.pml']) copyFileSync(join(__dirname, name), join(folder, name));

  const flags = Object.entries(defines).map(([name, value]) => `-D${name}=${value}`);
  await run('spin', ...flags, '-a', file);
  // A search for one thing ends early, so optimising would cost it more than it saves.
  const level = defines.ONLY ? '-O0' : '-O1';
  // Nearly every step touches shared state, so partial-order reduction would gain nothing.
  await run('gcc', level, '-w', '-DSAFETY', '-DNOREDUCE', `-DMEMLIM=${MEMORY_MB}`, '-o', 'pan', 'pan.c');
  // -E: the models judge their own end states, so that a deadlock has a name like any other failure.
  const report = await run('./pan', '-E', '-n', `-m${DEPTH}`, '-w23');

  const states = Number(/(\S+) states, stored/.exec(report)?.[1]);
  if (/errors: 0\b/.test(report)) {
    if (INCOMPLETE.test(report) || !states) throw new Error(`The search is incomplete:\n${report}`);
    return { states };
  }
  const asserted = /assertion violated 0 /.test(report);
  const replay = asserted ? await run('spin', ...flags, '-t', '-T', '-B', file) : '';
  const found = /^found: (\w+)$/m.exec(replay);
  if (!found) throw new Error(`The search failed, but at no property:\n${report}`);
  const steps = replay.slice(0, found.index).replace(/^spin: warning.*\n/gm, '');
  return { states, found: found[1], steps: steps.trimEnd() };
}
