import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { runProgram } from '../support/processes';
import { currentSurface } from './surface';

test('every released export, flag, metric and chart value is still there', async () => {
  const released = readFileSync(join(__dirname, 'surface-1.txt'), 'utf8').trim().split('\n');
  const current = new Set(await currentSurface());
  expect(released.length).toBeGreaterThan(400);
  expect(released.filter((name) => !current.has(name))).toEqual([]);
});

test('no proto breaks with the released ones', async () => {
  const cwd = join(__dirname, '../..');
  const against = join(__dirname, 'protos-1.binpb');
  const result = await runProgram(join(cwd, 'node_modules/.bin/buf'), ['breaking', '--against', against], {
    cwd,
  });
  expect(result).toEqual({ status: 0, stdout: '', stderr: '' });
});
