import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createServer } from 'node:tls';
import { tlsIdentity } from '#libs/pki/formats';
import { prepareCascade, readiness, startCascade } from '../support/cascade';
import { TestPki, writeIdentity } from '../support/pki';
import { Cleanup, eventually, runCli } from '../support/processes';
import * as net from '../support/sockets';

const cleanup = new Cleanup();
afterEach(() => cleanup.run());

const says = (service, text) => eventually(() => (service.stdout + service.stderr).includes(text));

test('a client refuses a wrong key, an altered descriptor and another root, each with its cause', async () => {
  const cascade = await startCascade(cleanup, { length: 2 });
  const { descriptor, trust, folder } = cascade;
  const probe = (...flags) => runCli(['probe', '--timeout', '3s', ...flags]);
  expect(await runCli(['probe', '--descriptor', descriptor, '--trust', trust])).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('2 mixes'),
  });

  const heard = [];
  const impostor = createServer(tlsIdentity(cascade.pki.leaf('mix')), (socket) =>
    socket.on('error', () => {}).on('data', (bytes) => heard.push(bytes)),
  );
  const entry = `127.0.0.1:${await net.listenOnLoopback(cleanup, impostor)}`;
  const wrongKey = await probe('--descriptor', descriptor, '--trust', trust, '--entry', entry);
  expect([wrongKey.status, heard]).toEqual([1, []]);
  expect(wrongKey.stderr).toContain("does not have the first mix's key");

  const file = JSON.parse(readFileSync(descriptor, 'utf8'));
  file.statements[1].body = Buffer.from(
    Buffer.from(file.statements[1].body, 'base64').toString('latin1').replace('25', '26'),
    'latin1',
  ).toString('base64');
  writeFileSync(join(folder, 'altered.json'), JSON.stringify(file));
  const altered = await probe('--descriptor', join(folder, 'altered.json'), '--trust', trust);
  expect([altered.status, altered.stderr]).toEqual([
    2,
    expect.stringMatching(/--descriptor: .*mix 2.*signature does not match/),
  ]);

  const otherRoot = await probe(
    '--descriptor',
    descriptor,
    '--trust',
    new TestPki().writeTrust(join(folder, 'other')),
  );
  expect([otherRoot.status, otherRoot.stderr]).toEqual([
    2,
    expect.stringContaining('its certificate is not valid'),
  ]);
});

test.each([1, 2])('mix %d is refused if it is under the same root but not pinned', async (stranger) => {
  const cascade = await prepareCascade(cleanup, { length: 2 });
  const [honest] = await Promise.all([
    cascade.startMix(3 - stranger),
    cascade.startMix(stranger, cascade.pki.leaf('mix')),
  ]);
  await says(honest, 'nor its operator is pinned');
  expect(await readiness(honest)).toMatch(/^no link/);
});

test('mixes that disagree on a setting say which', async () => {
  const cascade = await prepareCascade(cleanup, { length: 2, argsFor: { 2: ['--strategy', 'pool'] } });
  const [first] = await Promise.all([cascade.startMix(1), cascade.startMix(2)]);
  await eventually(async () =>
    (await readiness(first)).includes('its --strategy is timed where pool is expected'),
  );
});

test('a renewed certificate is taken up with streams open, and a revoked mix is dropped', async () => {
  const pki = new TestPki();
  const operator = pki.operator('mix');
  const middle = pki.leaf(operator);
  const cascade = await prepareCascade(cleanup, { pki });
  cascade.identities[1] = middle;
  await cascade.start();
  const clientTrust = pki.writeTrust(join(cascade.folder, 'client-trust'));
  const [wary, unaware] = [await cascade.connect({ trust: clientTrust }), await cascade.startClient()];
  const port = await net.startTcpServer(cleanup, net.echo);
  const stream = await wary.open('127.0.0.1', port);

  const renewed = pki.leaf(operator, { privateKey: middle.privateKey });
  const before = readFileSync(cascade.descriptor, 'utf8');
  writeIdentity(cascade.folder, 'mix-2', renewed);
  await eventually(() => readFileSync(cascade.descriptor, 'utf8') !== before);
  stream.write('on');
  expect(String(await net.readExactly(stream, 2))).toBe('on');

  pki.revoke(renewed);
  pki.revoke(middle);
  pki.writeTrust(clientTrust);
  await expect(stream.toArray()).rejects.toThrow(/mix 2.*revoked/);
  expect(await net.ping(unaware.port, port)).toBe('ping');

  pki.writeTrust(cascade.trust);
  for (const neighbour of [cascade.mixes[0], cascade.mixes[2]])
    await eventually(async () => /^no link/.test(await readiness(neighbour)));
  await says(cascade.mixes[0], 'revoked');
  await expect(net.ping(unaware.port, port)).rejects.toMatchObject({ reply: 1 });
});

test('a new key under the pinned operator makes a new cascade, without a restart', async () => {
  const pki = new TestPki();
  const operator = pki.operator('mix');
  const cascade = await prepareCascade(cleanup, { pki, length: 2 });
  cascade.identities[1] = pki.leaf(operator);
  const client = await (await cascade.start()).connect();
  const { id } = client.status;
  writeIdentity(cascade.folder, 'mix-2', pki.leaf(operator));
  await eventually(() => client.status !== undefined && client.status.id !== id);
  const stream = await client.open('127.0.0.1', await net.startTcpServer(cleanup, net.echo));
  expect(String(await net.readAll(stream.end('new')))).toBe('new');
});

test('settings that do not fit are refused at the start, by flag', async () => {
  const mix = [
    'mix',
    '--cascade-name',
    'Test',
    '--key',
    'k',
    '--cert',
    'c',
    '--trust',
    't',
    '--link-listen',
    '0',
  ];
  const outcomes = await Promise.all([
    runCli([...mix, '--position', '2', '--entry-listen', '0']),
    runCli([...mix, '--position', '1', '--exit-allow-ports', 'http']),
    runCli(['client', '--trust', 't']),
    runCli(['client', '--trust', 't', '--proxy-host', '127.0.0.1:9050', '--infoservice', '::1:6543']),
  ]);
  expect(outcomes.map(({ status }) => status)).toEqual([2, 2, 2, 2]);
  expect(outcomes.map(({ stderr }) => stderr)).toEqual([
    expect.stringMatching(/--previous-pin is required for mix 2 of 3[^]*--entry-listen does not apply/),
    expect.stringContaining('--exit-allow-ports (MIXCASCADE_EXIT_ALLOW_PORTS): cannot use "http"'),
    expect.stringContaining('exactly one of --infoservice, --descriptor and --forwarder'),
    expect.stringMatching(/--infoservice.*\[IPv6\]:PORT\n--proxy-host.*takes no port/),
  ]);
});
