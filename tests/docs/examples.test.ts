// Runs the examples that need only Node, as they stand in the docs.
import { chmodSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CODES } from '../../libs/pki/verdict';
import {
  Cleanup,
  eventually,
  freePort,
  MAIN,
  runProgram,
  startProgram,
  startService,
} from '../support/processes';

const PACKAGE = join(__dirname, '../..');
const cleanup = new Cleanup();
afterEach(() => cleanup.run());

const pageOf = (name) => readFileSync(join(PACKAGE, 'docs', name), 'utf8');
const blocksOf = (name, language) =>
  [...pageOf(name).matchAll(new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\``, 'gm'))].map(([, code]) => code);

async function runShell(script, cwd, expected = { stderr: '' } as object) {
  const bin = cleanup.folder();
  writeFileSync(join(bin, 'mixcascade'), `#!/bin/sh\nexec "${process.execPath}" "${MAIN}" "$@"\n`);
  chmodSync(join(bin, 'mixcascade'), 0o755);
  const result = await runProgram('sh', ['-ec', script], {
    cwd,
    env: { PATH: `${bin}:${process.env.PATH}` },
  });
  expect(result).toMatchObject({ status: 0, ...expected });
  return result.stdout;
}

function installPackage(cwd) {
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(PACKAGE, join(cwd, 'node_modules/mixcascade'));
}

test('operating.md sets a cascade up by hand', async () => {
  let [script] = blocksOf('operating.md', 'sh');
  for (const port of ['7001', '7002', '6544']) script = script.replaceAll(port, `${await freePort()}`);
  const stopJobs = `trap 'kill $started' EXIT\n${script.replace(/ &$/gm, ' & started="$started $!"')}`;
  expect(await runShell(stopJobs, cleanup.folder(), {})).toMatch(/Connected to "Example"[^]*state +ready/);
});

test("api.md's program fetches a page, and ends", async () => {
  const cwd = cleanup.folder();
  const up = startProgram(process.execPath, [MAIN, 'up', '--dir', 'demo', '--json', '--proxy-port', '0'], {
    cwd,
  });
  cleanup.add(() => up.stop());
  const { web } = await eventually(() => JSON.parse(up.stdout), 100_000);
  installPackage(cwd);
  writeFileSync(join(cwd, 'example.mjs'), blocksOf('api.md', 'ts')[0]);
  const { status, stdout } = await runProgram(process.execPath, ['example.mjs', `${web}/v1/cascades`], {
    cwd,
  });
  expect([status, JSON.parse(stdout).cascades.length]).toEqual([0, 1]);
}, 150_000);

test('certificates.md leads from a root to a revoked mix', async () => {
  const output = await runShell(blocksOf('certificates.md', 'sh').join(''), cleanup.folder());
  expect(output).toMatch(
    /^valid for class mix$[^]*REVOCATION \(3\) at position 0[^]*^refused$[^]*<CertPath/m,
  );
});

test('certificates.md lists every code', () => {
  const rows = [...pageOf('certificates.md').matchAll(/^\| (\d+) \| `(\w+)` \|/gm)];
  expect(Object.fromEntries(rows.map(([, number, name]) => [name, Number(number)]))).toEqual(CODES);
});

test('validation-api.md starts the service, and its TypeScript runs against the package', async () => {
  const cwd = cleanup.folder();
  const [setUp, start] = blocksOf('validation-api.md', 'sh');
  await runShell(setUp, cwd);
  const service = await startService(cleanup, [...start.trim().split(' ').slice(1), '--grpc-listen', '0'], {
    cwd,
  });
  installPackage(cwd);

  const examples = blocksOf('validation-api.md', 'ts');
  expect(examples).toHaveLength(2);
  for (const example of examples) {
    writeFileSync(join(cwd, 'example.mjs'), example.replace('7280', service.listening.grpc.split(':')[1]));
    expect(await runProgram(process.execPath, ['example.mjs'], { cwd })).toEqual({
      status: 0,
      stdout: 'true The certificate "CN=www" is valid.\n',
      stderr: '',
    });
  }
});
