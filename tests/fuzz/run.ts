// `make fuzz`: fuzzes the built code, one target after another.
//   SECONDS    the time for each target
//   ONLY       names of targets or of files in targets/, with commas between them
//   TEST_SEED  fixes the random choices
// A target's corpus grows from run to run in .cache/fuzz/TARGET. A finding's input is kept there too, and
// tried in each later run, so it fails until it is mended.
import { spawnSync } from 'node:child_process';
import { randomInt } from 'node:crypto';
import * as fs from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { transformFileSync } from '@swc/core';
import { allTargets } from './catalogue';
import type { Job, Result } from './engine';

const ROOT = join(__dirname, '../..');
const CACHE = join(ROOT, '.cache/fuzz');
const BUILD = join(CACHE, 'build');
const DEFAULT_SECONDS = 5;
/** For an input that never ends. One that is merely slow is found by its processor time. */
const HANG_MS = 120_000;

/** Compiles the targets into a tree in which their imports lead to dist/. */
function build() {
  fs.rmSync(BUILD, { recursive: true, force: true });
  const areas = fs.readdirSync(join(__dirname, 'targets')).map((file) => `fuzz/targets/${file}`);
  const shared = ['engine', 'coverage', 'mutator', 'catalogue', 'target'].map((name) => `fuzz/${name}.ts`);
  for (const file of [...areas, ...shared, 'support/certificates.ts', 'support/entry-model.ts']) {
    const options = { jsc: { target: 'es2023' }, module: { type: 'commonjs' } } as const;
    const output = join(BUILD, 'tests', file.replace(/\.ts$/, '.js'));
    fs.mkdirSync(dirname(output), { recursive: true });
    const { code } = transformFileSync(join(ROOT, 'tests', file), options);
    fs.writeFileSync(
      output,
      code.replace(/require\("#(.*?)"\)/g, (_, path) => `require(${JSON.stringify(placeOf(path))})`),
    );
  }
  fs.symlinkSync(join(ROOT, 'tests/formats'), join(BUILD, 'tests/formats'));
}

const placeOf = (path: string) => join(path.startsWith('tests/') ? BUILD : join(ROOT, 'dist'), path);

function fuzz(job: Job): Result {
  const current = join(job.folder, 'current');
  fs.rmSync(current, { force: true });
  for (const kind of ['corpus', 'findings']) fs.mkdirSync(join(job.folder, kind), { recursive: true });
  const engine = join(BUILD, 'tests/fuzz/engine.js');
  const { status, signal, stdout } = spawnSync(process.execPath, [engine, JSON.stringify(job)], {
    stdio: ['ignore', 'pipe', 'inherit'],
    timeout: job.seconds * 1000 + HANG_MS,
    killSignal: 'SIGKILL',
  });
  if (status === 0 && stdout.length > 0) return JSON.parse(stdout.toString());

  const last = fs.existsSync(current) ? fs.readFileSync(current) : Buffer.alloc(0);
  const path = join(job.folder, 'findings/last-input');
  fs.writeFileSync(path, last.length < 4 ? '' : last.subarray(4, 4 + last.readUInt32BE()));
  const message = `the process hung or died (${signal ?? `status ${status}`})`;
  return { executions: 0, coveredBySeeds: 0, covered: 0, findings: [{ path, message }] };
}

function printRow(name: string, ...cells: (string | number)[]) {
  console.log(name.padEnd(20) + cells.map((cell) => `${cell}`.padStart(16)).join(''));
}

function refuse(message: string): never {
  console.error(message);
  process.exit(2);
}

function main() {
  const seconds = Number(process.env.SECONDS || DEFAULT_SECONDS);
  if (!Number.isInteger(seconds) || seconds < 1) refuse('SECONDS must be a whole number, 1 or more');
  const all = allTargets();
  const only = (process.env.ONLY ?? '').toLowerCase().match(/[^\s,]+/g) ?? [];
  const known = [...new Set(all.flatMap(({ area, name }) => [area, name]))];
  const unknown = only.find((word) => !known.includes(word));
  if (unknown !== undefined) refuse(`ONLY: there is no "${unknown}"; choose from ${known.join(', ')}`);
  const chosen = all.filter(({ area, name }) => !only.length || only.includes(area) || only.includes(name));

  const seed = Number(process.env.TEST_SEED || randomInt(1, 2 ** 31));

  build();
  console.log(`Seed ${seed}. Coverage is in characters of the built code.`);
  printRow('target', 'executions', 'seeds cover', 'corpus covers', 'findings');
  const dist = fs.realpathSync(join(ROOT, 'dist'));
  const results = chosen.map(({ area, name }) => {
    const result = fuzz({ area, name, seconds, seed, dist, folder: join(CACHE, name) });
    printRow(name, result.executions, result.coveredBySeeds, result.covered, result.findings.length);
    for (const { path, message } of result.findings) console.log(`  ${relative(ROOT, path)}\n    ${message}`);
    return result;
  });
  const executions = results.reduce((sum, result) => sum + result.executions, 0);
  const findings = results.flatMap((result) => result.findings).length;
  console.log(`${chosen.length} targets, ${executions} executions, ${findings} findings`);
  process.exitCode = findings === 0 ? 0 : 1;
}

main();
