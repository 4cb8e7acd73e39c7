import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { eventually } from '#tests/support/processes';

/** Makes a cascade's mixes record into `folder`. */
export const recordingInto = (folder) => ({
  NODE_OPTIONS: `--require ${JSON.stringify(join(__dirname, 'recorder.js'))}`,
  RECORDINGS: folder,
});

/** What a mix has noted since `start`, as a trace for each of `names`. */
export async function takeRecording(cascade, folder, position, names, start) {
  const file = join(folder, `${position}.json`);
  rmSync(file, { force: true });
  cascade.mixes[position - 1].child.kill('SIGUSR2');
  await eventually(() => existsSync(file));
  const traces = new Map(names.map((name) => [name, { up: [], down: [] }]));
  for (const [direction, at, who, ...rest] of JSON.parse(readFileSync(file, 'utf8'))) {
    if (at >= start) traces.get(who)?.[direction].push([at - start, ...rest]);
  }
  if ([...traces.values()].every(({ down }) => down.length === 0))
    throw new Error(`mix ${position} noted nothing`);
  return [...traces.values()];
}
