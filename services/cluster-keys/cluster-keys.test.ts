import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import tls from 'node:tls';
import { InputError } from '#libs/input';
import { certificatesToPem, readCertificates, readCrls, tlsIdentity, unpack } from '#libs/pki/formats';
import { issueLeaf, issueRoot } from '#libs/pki/issuing';
import { validatePath } from '#libs/pki/path';
import { TrustStore } from '#libs/pki/trust';
import { DAY_MS } from '#libs/pki/x509';
import { silentLogger } from '#libs/telemetry';
import { Cleanup, runCli } from '#tests/support/processes';
import { connectKubernetes } from './kubernetes';
import { plan as planKind } from './plan';
import { reconcile } from './reconcile';

const PLAN = {
  authoritySecret: 'authority',
  rootsConfigMap: 'roots',
  operator: { name: 'Alpha e.V.', country: 'de' },
  days: 90,
  leaves: [
    { secret: 'mix-1', class: 'mix', commonName: 'mix 1' },
    { secret: 'mix-2', class: 'mix', commonName: 'mix 2' },
    { secret: 'directory', class: 'infoservice', commonName: 'directory', hosts: ['Dir.example', '::1'] },
  ],
  passwordSecrets: ['redis'],
};
const NAMES = ['authority', 'roots', 'mix-1', 'mix-2', 'directory', 'redis'];
const cleanup = new Cleanup();
afterEach(() => {
  jest.useRealTimers();
  jest.restoreAllMocks();
  return cleanup.run();
});

/** As much of the API as the Job uses. `make e2e` runs the Job against a real one. */
async function startCluster(data = {}, hosts = ['127.0.0.1']) {
  const objects = Object.fromEntries(NAMES.map((name) => [name, { version: 1, data: data[name] ?? {} }]));
  const period = { notAfter: new Date(Date.now() + DAY_MS) };
  const root = issueRoot({ commonName: 'cluster', ...period });
  const identity = issueLeaf(root, { commonName: 'api', hosts, ...period });
  const recode = (name, entries, from, to) =>
    name === 'roots'
      ? entries
      : Object.fromEntries(Object.entries(entries).map(([k, v]) => [k, Buffer.from(v, from).toString(to)]));

  const server = createServer(tlsIdentity(identity), async (request, response) => {
    const [, name] = /^\/api\/v1\/namespaces\/team\/(?:secrets|configmaps)\/([^?]+)/.exec(request.url);
    if (request.headers.authorization !== `Bearer ${cluster.token}`) return response.writeHead(401).end();
    if (cluster.intercept?.(request, name, response)) return;
    const patch = await text(request);
    const object = objects[name];
    if (request.method === 'PATCH') {
      const { metadata, data } = JSON.parse(patch);
      if (metadata.resourceVersion !== String(object.version)) return response.writeHead(409).end();
      Object.assign(object.data, recode(name, data, 'base64', 'utf8'));
      object.version++;
    }
    const shown = recode(name, object.data, 'utf8', 'base64');
    const metadata = { resourceVersion: String(object.version) };
    response.end(JSON.stringify({ metadata, ...(Object.keys(shown).length > 0 && { data: shown }) }));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  cleanup.add(() => server.close().closeAllConnections());
  const account = cleanup.folder();
  const files = { 'ca.crt': certificatesToPem(root.certificates), token: 'the-token\n', namespace: 'team' };
  for (const [name, content] of Object.entries(files)) writeFileSync(join(account, name), content);
  const address = { host: '127.0.0.1', port: server.address().port };

  const cluster = {
    objects,
    account,
    token: 'the-token',
    intercept: undefined,
    flags: ['--api-server', `[127.0.0.1]:${address.port}`, '--service-account', account],
    async run(changes = {}) {
      const plan = planKind.parse(JSON.stringify({ ...PLAN, ...changes }));
      await reconcile(plan, await connectKubernetes(address, account), silentLogger(), 1);
    },
    key: (name) => objects[name].data['tls.key'],
    chain: (name) => readCertificates(Buffer.from(objects[name].data['tls.crt'])),
    fingerprint: (name) => cluster.chain(name)[0].keyFingerprint.toString('hex'),
    verdict([leaf, ...rest], documentClass = 'mix') {
      const pem = Buffer.from(objects.roots.data[`${documentClass}.pem`]);
      const crls = unpack(pem).crls.length > 0 ? readCrls(pem) : [];
      const store = new TrustStore([{ certificate: readCertificates(pem)[0], documentClass }], crls);
      const intermediates = rest.map(({ der }) => der);
      const { valid, code } = validatePath(store, { leaf: leaf.der, intermediates, documentClass });
      return valid ? 'valid' : code;
    },
  };
  return cluster;
}

function passDays(days) {
  const timers = ['nextTick', 'setImmediate', 'setTimeout', 'clearTimeout', 'setInterval', 'clearInterval'];
  jest.useFakeTimers({ now: Date.now() + days * DAY_MS, doNotFake: [...timers, 'queueMicrotask'] });
}

test('the command fills empty objects, logs no secret, and changes nothing the second time', async () => {
  const cluster = await startCluster();
  const args = ['cluster-keys', '--plan', JSON.stringify(PLAN), '--log-level', 'trace', ...cluster.flags];
  const { status, stderr } = await runCli(args);
  expect(status).toBe(0);
  expect(cluster.verdict(cluster.chain('mix-1'))).toBe('valid');
  expect(cluster.verdict(cluster.chain('directory'), 'infoservice')).toBe('valid');
  expect(cluster.verdict(cluster.chain('mix-1'), 'infoservice')).not.toBe('valid');
  expect(cluster.key('mix-1')).not.toBe(cluster.key('mix-2'));
  expect(cluster.chain('mix-1')[0].subject.toString()).toBe('CN=mix 1,O=Alpha e.V.,C=DE');
  const { roots, redis } = cluster.objects;
  expect(roots.data['operator-pin']).toBe(cluster.chain('mix-2')[1].keyFingerprint.toString('hex'));
  expect(redis.data.password).toMatch(/^p[0-9a-f]{64}$/);
  expect(stderr + JSON.stringify(roots)).not.toMatch(new RegExp(`PRIVATE|${redis.data.password}`));

  const folder = cleanup.folder();
  writeFileSync(join(folder, 'root.pem'), roots.data['infoservice.pem']);
  writeFileSync(join(folder, 'leaf.pem'), cluster.objects.directory.data['tls.crt']);
  const verify = 'verify -CAfile root.pem -untrusted leaf.pem -verify_hostname dir.example leaf.pem';
  expect(execFileSync('openssl', verify.split(' '), { cwd: folder }).toString()).toBe('leaf.pem: OK\n');

  const before = JSON.stringify(cluster.objects);
  expect((await runCli(args)).status).toBe(0);
  expect(JSON.stringify(cluster.objects)).toBe(before);
});

test('certificates are renewed in the last third of their life, for 25 years with the same keys', async () => {
  const cluster = await startCluster();
  await cluster.run();
  const [first, key, pin] = [cluster.chain('mix-1'), cluster.key('mix-1'), cluster.chain('mix-1')[1].key.id];
  passDays(59);
  await cluster.run();
  expect(cluster.chain('mix-1')[0].serialNumber).toBe(first[0].serialNumber);
  passDays(2);
  await cluster.run();
  expect(cluster.chain('mix-1')[0].serialNumber).not.toBe(first[0].serialNumber);

  await cluster.run({ days: 365, revoke: [cluster.fingerprint('mix-2')] });
  for (let step = 0; step < 83; step++) {
    passDays(110);
    expect(cluster.verdict(cluster.chain('mix-1'))).toBe('valid');
    await cluster.run({ days: 365 });
  }
  expect([cluster.key('mix-1'), cluster.chain('mix-1')[1].key.id]).toEqual([key, pin]);
  const ledger = readCertificates(Buffer.from(cluster.objects.authority.data['mix-issued.pem']));
  expect(ledger.length).toBeLessThan(8);
});

test('revoking a key reaches every certificate that it had, replaces it, and cannot be undone', async () => {
  const cluster = await startCluster();
  await cluster.run();
  const [fingerprint, untouched] = [cluster.fingerprint('mix-2'), cluster.key('mix-1')];
  const chains = [cluster.chain('mix-2')];
  const renamed = { days: 365, operator: { name: 'Beta' } };
  for (const changes of [{ days: 365 }, renamed]) {
    await cluster.run(changes);
    chains.push(cluster.chain('mix-2'));
  }
  expect(new Set(chains.map(([leaf]) => leaf.serialNumber)).size).toBe(3);
  expect(chains.map((chain) => cluster.verdict(chain))).toEqual(Array(3).fill('valid'));

  for (const revoke of [[fingerprint.toUpperCase().replace(/..\B/g, '$&:')], [fingerprint], []]) {
    await cluster.run({ ...renamed, revoke });
    expect(chains.map((chain) => cluster.verdict(chain))).toEqual(Array(3).fill('REVOCATION'));
    expect(cluster.verdict(cluster.chain('mix-2'))).toBe('valid');
  }
  expect(cluster.fingerprint('mix-2')).not.toBe(fingerprint);
  expect(cluster.key('mix-1')).toBe(untouched);
  expect(cluster.objects.roots.version).toBe(3);
});

test('a new host name gives a new certificate for the same key', async () => {
  const cluster = await startCluster();
  await cluster.run();
  const key = cluster.key('directory');
  await cluster.run({ leaves: [{ ...PLAN.leaves[2], hosts: ['other.example'] }] });
  expect(cluster.chain('directory')[0].altNames.map(({ value }) => value)).toEqual(['other.example']);
  expect(cluster.key('directory')).toBe(key);
});

test('a damaged key and an unknown fingerprint are named, and the rest is still done', async () => {
  const cluster = await startCluster({ 'mix-1': { 'tls.key': 'no key at all!' } });
  await expect(cluster.run({ revoke: ['ab'.repeat(32)] })).rejects.toThrow(
    /cannot revoke abab.*\nmix-1 was left as it is: tls.key of secrets\/mix-1: it holds no private key/,
  );
  expect(cluster.objects['mix-1']).toEqual({ version: 1, data: { 'tls.key': 'no key at all!' } });
  expect(cluster.verdict(cluster.chain('mix-2'))).toBe('valid');
});

test('a lost authority is never replaced unless the roots are given up too', async () => {
  const cluster = await startCluster();
  await cluster.run();
  const key = cluster.key('mix-1');
  delete cluster.objects.authority.data['mix-operator.key'];
  await expect(cluster.run()).rejects.toThrow('secrets/authority has lost mix-operator.key');
  cluster.objects.authority.data = {};
  await expect(cluster.run()).rejects.toThrow('Restore the Secret');
  expect(cluster.objects.authority.data).toEqual({});
  cluster.objects.roots.data = {};
  await cluster.run();
  expect(cluster.verdict(cluster.chain('mix-1'))).toBe('valid');
  expect(cluster.key('mix-1')).toBe(key);
});

test('runs that race, and a role that comes late, end with one set of keys', async () => {
  const cluster = await startCluster();
  let refusals = 3;
  cluster.intercept = (_request, _name, response) => refusals-- > 0 && response.writeHead(403).end();
  await Promise.all([cluster.run(), cluster.run(), cluster.run()]);
  expect(NAMES.slice(1).map((name) => cluster.objects[name].version)).toEqual([2, 2, 2, 2, 2]);
  expect(cluster.verdict(cluster.chain('mix-2'))).toBe('valid');
});

test('a token that is replaced during a run is taken up', async () => {
  const cluster = await startCluster();
  cluster.intercept = () => writeFileSync(join(cluster.account, 'token'), (cluster.token = 'the-next'));
  await cluster.run();
  expect(cluster.verdict(cluster.chain('mix-1'))).toBe('valid');
});

test('an overloaded API gets no call for as long as it asks', async () => {
  const cluster = await startCluster();
  const times = [];
  cluster.intercept = (_request, _name, response) =>
    times.push(performance.now()) === 1 && response.writeHead(429, { 'retry-after': '1' }).end();
  await cluster.run();
  expect(times[1] - times[0]).toBeGreaterThan(990);
});

test.each([
  ['mix-1', 'PATCH', 422, 1, /patch secrets\/mix-1: it is immutable/],
  ['mix-1', 'PATCH', 403, 10, /patch secrets\/mix-1: .* forbids it/],
  ['mix-1', 'GET', 404, 10, /read secrets\/mix-1: it does not exist/],
  ['redis', 'GET', 404, 10, /read secrets\/redis: it does not exist/],
])(
  '%s, with %s answered by %i, holds up no other Secret and does not fill the ledger',
  async (barred, method, status, tries, message) => {
    const cluster = await startCluster();
    let refused = 0;
    cluster.intercept = (request, name, response) =>
      name === barred && request.method === method && ++refused && response.writeHead(status).end('PRIVATE');
    const error = await cluster.run().catch((thrown) => thrown);
    expect([error instanceof InputError, error.message, refused]).toEqual([
      true,
      expect.stringMatching(message),
      tries,
    ]);
    expect(error.message).not.toContain('PRIVATE');
    expect(cluster.verdict(cluster.chain('mix-2'))).toBe('valid');
    const ledger = readCertificates(Buffer.from(cluster.objects.authority.data['mix-issued.pem']));
    expect(ledger.length).toBeLessThanOrEqual(3);
  },
);

test("the API's address must be in its certificate, and that does not rest on Node's check", async () => {
  jest.spyOn(tls, 'checkServerIdentity').mockReturnValue(new Error('it matches no address'));
  await (await startCluster()).run();
  const other = await startCluster({}, ['127.0.0.2', '::1']);
  await expect(other.run()).rejects.toThrow('certificate is not for 127.0.0.1');
});

test.each([
  ['an endless answer', 'x'.repeat(3_000_000), 'larger than the limit'],
  ['a broken answer', '{"data": PRIVATE', /: the answer is not a Kubernetes object$/],
])('%s is an error that quotes none of it', async (_what, body, message) => {
  const cluster = await startCluster();
  cluster.intercept = (_request, _name, response) => response.end(body);
  await expect(cluster.run()).rejects.toThrow(message);
});

test('a bad plan or account is bad input', async () => {
  const { flags } = await startCluster();
  const badName = JSON.stringify({ ...PLAN, authoritySecret: '../x' });
  expect(await runCli(['cluster-keys', '--plan', badName, ...flags])).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/--plan .*authoritySecret/),
  });
  const noAccount = [...flags.slice(0, 3), cleanup.folder()];
  expect(await runCli(['cluster-keys', '--plan', JSON.stringify(PLAN), ...noAccount])).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/--service-account: cannot read .*ca.crt/),
  });
});

test("the first release's objects are taken up as they are", async () => {
  const sample = JSON.parse(readFileSync(join(__dirname, '../../tests/formats/cluster-keys.json'), 'utf8'));
  const cluster = await startCluster(structuredClone(sample.objects));
  passDays((Date.parse(sample.at) - Date.now()) / DAY_MS);
  await cluster.run({ revoke: [sample.revoked] });
  expect(Object.values(cluster.objects).map(({ version }) => version)).toEqual(NAMES.map(() => 1));
  expect(cluster.verdict(cluster.chain('mix-2'))).toBe('valid');
});
