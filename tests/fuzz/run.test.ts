import { spawnSync } from 'node:child_process';
import { join } from 'node:path';

const run = (variables) =>
  spawnSync(process.execPath, ['--import', 'tsx', join(__dirname, 'run.ts')], {
    env: { ...process.env, TEST_SEED: '1', ...variables },
    encoding: 'utf8',
  });

test('fuzzing reaches built code that the seeds do not', () => {
  const { status, stdout } = run({ SECONDS: '1', ONLY: 'messages' });
  const [executions, bySeeds, covered] = /^messages(.*)/m.exec(stdout)[1].match(/\d+/g).map(Number);
  expect(status).toBe(0);
  expect(executions).toBeGreaterThan(0);
  expect(covered).toBeGreaterThan(bySeeds);
});

test.each([{ ONLY: 'nothing' }, { SECONDS: '0' }])('%j is refused by name', (variables) => {
  const { status, stderr } = run(variables);
  expect([status, stderr]).toEqual([2, expect.stringContaining(Object.keys(variables)[0])]);
});
