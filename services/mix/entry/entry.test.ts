import fc from 'fast-check';
import { runScript, scriptOf, STEPS } from '#tests/support/entry-model';

test('any frames, closes and stalls keep every table within its bound, and leave them empty', async () => {
  const name = fc.constantFrom(...Object.keys(STEPS), 'connect', 'build', 'build', 'cells', 'endBatch');
  const steps = fc.array(fc.tuple(name, fc.nat(255), fc.nat(255)), { maxLength: 80, size: 'max' });
  const reached = { builtChannels: 0, leavingUsers: 0 };
  await fc.assert(
    fc.asyncProperty(fc.nat(3), steps, async (mode, script) => {
      for (const [state, count] of Object.entries(await runScript(scriptOf(mode, script))))
        reached[state] += Math.sign(count);
    }),
    { numRuns: 300 },
  );
  expect(Math.min(...Object.values(reached))).toBeGreaterThan(5);
});
