// `make model`: checks the Promela models of lockstep, and that each fails without any one of its rules.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';
import { MODELS } from './searches';
import { missingTools, search } from './spin';

/** Each search may take up to a gigabyte. */
const MOST_AT_ONCE = 4;

function searchesOf(model, { holds, goals, rules }) {
  const searches = [
    ...holds.map((defines) => ({ model, defines })),
    ...goals.map(([goal, more]) => ({ model, defines: { ...more, ONLY: goal }, expected: goal })),
    ...rules.map(([rule, property, more]) => ({
      model,
      rule,
      defines: { WITHOUT: rule, ...more, ONLY: property },
      expected: property,
    })),
  ];
  // A rule or property that no search breaks might be doing nothing.
  const source = readFileSync(join(__dirname, `${model}.pml`), 'utf8');
  for (const [, name] of source.matchAll(/\b(?:has|check|goal)\((\w+)/g)) {
    if (!searches.some(({ rule, expected }) => name === rule || name === expected)) {
      throw new Error(`${model}.pml has ${name}, but searches.ts has no search that fails on it.`);
    }
  }
  return searches;
}

async function runSearch({ model, defines, expected }, folder, signal, showSteps) {
  const started = performance.now();
  const { states, found, steps } = await search(model, defines, folder, signal);
  const passed = found === expected;
  const settings = Object.entries(defines).map(([name, value]) => `${name}=${value}`);
  const outcome = found ? `found ${found}` : `holds in all ${states.toLocaleString('en')} states`;
  const seconds = ((performance.now() - started) / 1000).toFixed(1);
  console.log(`${passed ? 'ok    ' : 'FAILED'} ${[model, ...settings].join(' ')}: ${outcome} (${seconds} s)`);
  if (steps && (showSteps || !passed)) console.log(steps.replace(/^/gm, '         '));
  return passed;
}

async function main(only) {
  const missing = await missingTools();
  if (missing.length > 0) throw new Error(missing.map((tool) => `make model needs ${tool}.`).join('\n'));

  const queue = Object.entries(MODELS)
    .flatMap(([model, plan]) => searchesOf(model, plan))
    .filter(({ model, rule, expected }) => !only || [model, rule, expected].includes(only));
  if (queue.length === 0) throw new Error(`No model, rule, property or goal is called ${only}.`);

  const folder = mkdtempSync(join(tmpdir(), 'mixcascade-model-'));
  const stop = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => stop.abort());
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));

  const showSteps = Boolean(only) && !(only in MODELS);
  const pending = queue.entries();
  let failed = 0;
  const work = async () => {
    for (const [index, next] of pending) {
      if (!(await runSearch(next, join(folder, String(index)), stop.signal, showSteps))) failed++;
    }
  };
  const workers = Array.from({ length: Math.min(availableParallelism(), MOST_AT_ONCE) }, work);
  await Promise.all(workers).finally(() => stop.abort());
  if (failed > 0) throw new Error(`${failed} of ${queue.length} searches did not end as they should.`);
  console.log(`All ${queue.length} searches ended as they should.`);
}

main(process.env.ONLY).catch((error) => {
  // Spin writes its complaints about a model to the standard output.
  console.error(error.message, error.stdout ?? '');
  process.exitCode = 1;
});
