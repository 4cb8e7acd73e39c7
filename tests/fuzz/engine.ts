// Fuzzes one target, in a process of its own: mutate the corpus, and keep each input that reaches new code.
import { hash } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { targetsOf } from './catalogue';
import { Coverage } from './coverage';
import { Mutator } from './mutator';
import { exercise } from './target';

export interface Job {
  area: string;
  name: string;
  seconds: number;
  seed: number;
  /** The code whose coverage counts. */
  dist: string;
  /** Holds corpus/, findings/ and `current`. */
  folder: string;
}

export interface Result {
  executions: number;
  /** Characters of the built code. */
  coveredBySeeds: number;
  covered: number;
  findings: { path: string; message: string }[];
}

/** Asking V8 costs as much as hundreds of executions, so it is asked about many inputs at once. */
const BATCH_INPUTS = 512;
const BATCH_MS = 50;

const job: Job = JSON.parse(process.argv[2]);
const coverage = new Coverage(job.dist);
const target = targetsOf(job.area)[job.name];
const mutator = new Mutator(job.seed);
const corpus: Buffer[] = [];
const learnt = new Set<string>();
/** The shortest input for each place that fails. */
const findings = new Map<string, { data: Buffer; message: string }>();
const current = fs.openSync(join(job.folder, 'current'), 'w');

async function execute(data: Buffer) {
  // If this process hangs or dies, its parent finds the input here, after its length.
  const length = Buffer.alloc(4);
  length.writeUInt32BE(data.length);
  fs.writevSync(current, [length, data], 0);
  try {
    await exercise(target, data);
  } catch (error) {
    const place = /^\s+at .*(?:dist|fuzz\/targets)\/.*/m.exec(error?.stack)?.[0] ?? '';
    if (data.length >= findings.get(place)?.data.length) return;
    findings.set(place, { data, message: `${error}`.replace(/\s+/g, ' ').slice(0, 200) + place });
    save('findings', data, hash('sha1', place));
  }
}

function save(kind: string, data: Buffer, name = hash('sha1', data)) {
  fs.writeFileSync(join(job.folder, kind, name), data);
}

function load(kind: string) {
  const folder = join(job.folder, kind);
  return fs.readdirSync(folder).map((file) => fs.readFileSync(join(folder, file)));
}

/** For inputs that have just run. Finds those that reached new code, by halving. */
async function keepNew(inputs: Buffer[]) {
  const reached = coverage.takeNew();
  if (reached.length === 0) return;
  if (inputs.length === 1) {
    corpus.push(inputs[0]);
    save('corpus', inputs[0]);
  } else {
    const middle = inputs.length >> 1;
    for (const half of [inputs.slice(0, middle), inputs.slice(middle)]) await sift(half);
  }
  // Also what no half reached again, such as a cache's first miss, or it would be searched for for ever.
  coverage.note(reached);
}

async function sift(inputs: Buffer[]) {
  for (const data of inputs) await execute(data);
  await keepNew(inputs);
}

function learnLiterals() {
  for (const file of coverage.files) {
    if (!learnt.has(file)) mutator.learn(fs.readFileSync(file, 'utf8'));
    learnt.add(file);
  }
}

async function main(): Promise<Result> {
  corpus.push(...(await target.seeds()).map((seed) => Buffer.from(seed)));
  // Loading the code and making the seeds do not count.
  coverage.takeNew();
  for (const seed of corpus) await execute(seed);
  coverage.note(coverage.takeNew());
  const coveredBySeeds = coverage.size;
  if (coveredBySeeds === 0) throw new Error(`the seeds reach no code in ${job.dist}`);
  for (const data of [...load('findings'), ...load('corpus')]) await sift([data]);

  let executions = 0;
  for (const end = performance.now() + job.seconds * 1000; performance.now() < end;) {
    learnLiterals();
    const batch = [];
    const batchEnd = performance.now() + BATCH_MS;
    do {
      batch.push(mutator.next(corpus));
      await execute(batch.at(-1));
    } while (batch.length < BATCH_INPUTS && performance.now() < batchEnd);
    executions += batch.length;
    await keepNew(batch);
  }
  return {
    executions,
    coveredBySeeds,
    covered: coverage.size,
    findings: [...findings].map(([place, { message }]) => ({
      path: join(job.folder, 'findings', hash('sha1', place)),
      message,
    })),
  };
}

void main().then((result) => process.stdout.write(JSON.stringify(result)));
