// What `npm pack` makes, with nothing beside it but the dependencies that it declares.
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Cleanup, eventually, runProgram, startProgram } from '../support/processes';

const ROOT = join(__dirname, '../..');
const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const PROGRAM = `
import { CascadeError, connect, validationApi } from 'mixcascade';

void connect({ trust: 'demo/trust', descriptor: 'demo/cascade.json' }).then((client) => {
  // @ts-expect-error: it is typed
  const mixes: string = client.status?.mixes;
  console.log(mixes, validationApi.Code.REVOCATION, CascadeError.name);
  client.close();
});`;

const cleanup = new Cleanup();
afterEach(() => cleanup.run());

async function succeed(cwd, program, ...args) {
  const result = await runProgram(program, args, { cwd });
  expect(result).toMatchObject({ status: 0 });
  return result.stdout.trim();
}

async function install(project) {
  // A copy without scripts is packed, since `prepare` would rebuild what other tests are running.
  const source = cleanup.folder();
  for (const name of manifest.files.filter((pattern) => !pattern.startsWith('!'))) {
    cpSync(join(ROOT, name), join(source, name), { recursive: true });
  }
  writeFileSync(join(source, 'package.json'), JSON.stringify({ ...manifest, scripts: {} }));
  const archive = await succeed(source, 'npm', 'pack', '--silent', '--offline');
  const installed = join(project, 'node_modules/mixcascade');
  mkdirSync(installed, { recursive: true });
  await succeed(installed, 'tar', '-xzf', join(source, archive), '--strip-components=1');
  for (const name of [...Object.keys(manifest.dependencies), '@types/node']) {
    const link = join(project, 'node_modules', name);
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(join(ROOT, 'node_modules', name), link);
  }
  return join(installed, manifest.bin.mixcascade);
}

test('the packed package runs `up`, and its types and exports serve ESM and CommonJS', async () => {
  const cwd = cleanup.folder();
  const main = await install(cwd);
  expect(await succeed(cwd, process.execPath, main, '--help')).toContain('unblock');
  for (const file of ['use.mts', 'use.cts']) writeFileSync(join(cwd, file), PROGRAM);
  const compile = '--strict --module nodenext --target es2022 --lib es2023 use.mts use.cts'.split(' ');
  await succeed(cwd, join(ROOT, 'node_modules/.bin/tsc'), ...compile);

  const flags = '--mixes 2 --dir demo --json --proxy-port 0'.split(' ');
  const up = startProgram(process.execPath, [main, 'up', ...flags], { cwd });
  cleanup.add(() => up.stop());
  await eventually(() => JSON.parse(up.stdout), 100_000);
  for (const file of ['use.mjs', 'use.cjs']) {
    expect(await succeed(cwd, process.execPath, file)).toBe('2 3 CascadeError');
  }
}, 300_000);
