import { existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { certificatesToPem } from '#libs/pki/formats';
import { TestPki, writeIdentity } from '../support/pki';
import { Cleanup, eventually, MAIN, runCli, runProgram, startProgram } from '../support/processes';
import * as net from '../support/sockets';

const cleanup = new Cleanup();
afterEach(() => cleanup.run());

async function up(...flags) {
  const program = startProgram(process.execPath, [MAIN, 'up', '--json', '--proxy-port', '0', ...flags]);
  cleanup.add(() => program.stop());
  await eventually(() => program.stdout.endsWith('\n') || program.child.exitCode !== null, 100_000);
  if (program.stdout === '') throw new Error(program.stderr);
  const where = JSON.parse(program.stdout);
  return { program, where, port: Number(where.proxy.split(':')[1]) };
}

function isRunning(pid) {
  const state = runProgram('ps', ['-o', 'stat=', '-p', `${pid}`]);
  return state.then(({ stdout }) => /^\s*[^Z\s]/.test(stdout));
}
const anyRunning = async (pids) => (await Promise.all(Object.values(pids).map(isRunning))).includes(true);

test('up runs everything, restarts what dies, and leaves nothing after Ctrl-C', async () => {
  const { program, where, port } = await up();
  expect(Object.keys(where)).toEqual(
    'proxy entry infoservice certValidation forwarderCaptcha web captchaWeb trust pids'.split(' '),
  );
  expect(Object.keys(where.pids)).toEqual(['mix-1', 'mix-2', 'mix-3', 'client']);
  expect(program.stderr).toContain('no anonymity');
  const listed = await runProgram('curl', [
    '-sS',
    '-x',
    `socks5h://${where.proxy}`,
    `${where.web}/v1/cascades`,
  ]);
  expect(JSON.parse(listed.stdout).cascades).toHaveLength(1);
  expect((await fetch(`${where.captchaWeb}/v1/challenge`)).status).toBe(200);

  const echoPort = await net.startTcpServer(cleanup, net.echo);
  for (const name of ['mix-2', 'client']) process.kill(where.pids[name], 'SIGKILL');
  await eventually(() => program.stderr.match(/now runs as process/g)?.length === 2);
  await eventually(async () => (await net.ping(port, echoPort)) === 'ping');
  const restarted = [...program.stderr.matchAll(/process (\d+)/g)].map(([, pid]) => pid);

  expect(await program.stop('SIGINT')).toBe(0);
  expect([await anyRunning([...Object.values(where.pids), ...restarted]), existsSync(where.trust)]).toEqual([
    false,
    false,
  ]);
}, 150_000);

test('a stored folder keeps its roots and its keys, and the children follow a killed parent', async () => {
  const folder = join(cleanup.folder(), 'a folder with spaces, and a comma', 'x'.repeat(120));
  // These names are the stored format. The keys are made here, so that none lies in the repository.
  const pki = new TestPki();
  const operator = pki.operator('mix');
  const stored = { 'mix-root': pki.root('mix'), 'mix-2-operator': operator, 'mix-2': pki.leaf(operator) };
  for (const [name, identity] of Object.entries(stored)) writeIdentity(join(folder, 'keys'), name, identity);
  const root = certificatesToPem(pki.root('mix').certificates);
  const { program, where } = await up('--dir', folder, '--mixes', '2');
  const { stdout } = await runCli(['ctl', 'status', '--json', '--admin-socket', join(folder, 'mix-2.sock')]);
  expect(JSON.parse(stdout).keyFingerprint).toBe(
    stored['mix-2'].certificates[0].keyFingerprint.toString('hex'),
  );
  expect(readFileSync(join(where.trust, 'mix/root.crt'), 'utf8')).toBe(root);
  const second = await runCli(['up', '--dir', folder, '--proxy-port', '0']);
  expect([second.status, second.stderr]).toEqual([2, expect.stringContaining('is using this folder')]);
  program.child.kill('SIGKILL');
  await eventually(async () => !(await anyRunning(where.pids)));
}, 150_000);

test('the commands that it prints work when pasted, and a second Ctrl-C leaves no keys', async () => {
  const TMPDIR = join(cleanup.folder(), "it's spaced");
  mkdirSync(TMPDIR);
  const program = startProgram(process.execPath, [MAIN, 'up', '--mixes', '2', '--proxy-port', '0'], {
    env: { TMPDIR },
  });
  cleanup.add(() => program.stop());
  await eventually(() => program.stdout.includes('Ctrl-C'), 100_000);
  const paste = async (label) =>
    (await runProgram('sh', ['-c', new RegExp(`${label} +(.*)`).exec(program.stdout)[1]])).stdout;
  expect(JSON.parse(await paste('Try it')).cascades).toHaveLength(1);
  expect(await paste('Look inside')).toMatch(/state +ready/);

  const impatience = setInterval(() => program.child.kill('SIGINT'), 5);
  cleanup.add(() => clearInterval(impatience));
  expect([await program.exited, readdirSync(TMPDIR)]).toEqual([130, []]);
}, 150_000);

test('a temporary folder that cannot be made is named', async () => {
  const TMPDIR = join(cleanup.folder(), 'missing');
  expect(await runCli(['up', '--proxy-port', '0'], { env: { TMPDIR } })).toMatchObject({
    status: 2,
    stderr: `mixcascade: cannot write ${TMPDIR}: no such file or folder\n`,
  });
});

test('a busy port is named, with its flag', async () => {
  const port = await net.startTcpServer(cleanup, net.echo);
  expect(await runCli(['up', '--proxy-port', `${port}`])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining(
      `--proxy-port: cannot listen on 127.0.0.1:${port}: the port is in use\nTake another`,
    ),
  });
});
