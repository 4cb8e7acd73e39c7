// Runs the examples as they stand in the docs. Those for grpcurl and Python run where these are installed.
import { spawnSync } from 'node:child_process';
import { chmodSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CODES } from '#libs/pki/path';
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

async function startValidation() {
  const cwd = cleanup.folder();
  const [setUp, start] = blocksOf('validation-api.md', 'sh');
  await runShell(setUp, cwd);
  const service = await startService(cleanup, [...start.trim().split(' ').slice(1), '--grpc-listen', '0'], {
    cwd,
  });
  return { cwd, withPort: (code) => code.replaceAll('7280', service.listening.grpc.split(':')[1]) };
}

test('validation-api.md starts the service, and its TypeScript runs against the package', async () => {
  const { cwd, withPort } = await startValidation();
  installPackage(cwd);

  const examples = blocksOf('validation-api.md', 'ts');
  expect(examples).toHaveLength(2);
  for (const example of examples) {
    writeFileSync(join(cwd, 'example.mjs'), withPort(example));
    expect(await runProgram(process.execPath, ['example.mjs'], { cwd })).toEqual({
      status: 0,
      stdout: 'true The certificate "CN=www" is valid.\n',
      stderr: '',
    });
  }
});

const runs = (program, ...args) => spawnSync(program, args, { timeout: 60_000 }).status === 0;

function testWith(tool, isThere) {
  if (!isThere) process.stderr.write(`The example for ${tool} is left out, because that is not installed.\n`);
  return isThere ? test : test.skip;
}

testWith('grpcurl', runs('grpcurl', '-version'))(
  "validation-api.md's grpcurl calls are answered",
  async () => {
    const { cwd, withPort } = await startValidation();
    const output = await runShell(withPort(blocksOf('validation-api.md', 'sh')[2]), cwd);
    expect(output).toMatch(/"valid": true[^]*"roots"[^]*CN=Example Root/);
  },
);

// A distribution's packages serve only its own Python, which need not be the first on the PATH.
const python = ['python3', '/usr/bin/python3'].find((name) => runs(name, '-c', 'import grpc, grpc_tools'));

testWith("Python's grpcio-tools", python)(
  "validation-api.md's Python generates its stubs, and gets a verdict",
  async () => {
    const { cwd, withPort } = await startValidation();
    symlinkSync(join(PACKAGE, 'proto'), join(cwd, 'proto'));
    writeFileSync(join(cwd, 'example.py'), withPort(blocksOf('validation-api.md', 'python')[0]));
    const generate = blocksOf('validation-api.md', 'sh')[3].replace('python3', python);
    expect(await runShell(`${generate}${python} example.py`, cwd, {})).toBe(
      'True CODE_NONE The certificate "CN=www" is valid.\n',
    );
  },
);
