// A platform team's way with one release. Each test builds on the one before.
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { Agent, get } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'node:tls';
import { Cleanup, freePort, MAIN, startProgram } from '../support/processes';
import {
  createNamespace,
  download,
  fetchTrust,
  inTime,
  startClient,
  startOrigin,
  validate,
  WAIT,
} from './cluster';
import { laterChart } from './render';

const MIXES = ['main-mix-1', 'main-mix-2', 'main-mix-3'];
const cleanup = new Cleanup();
let demo, origin, values, proxy, backup;

beforeAll(async () => {
  [demo, origin] = await Promise.all([createNamespace(cleanup, 'demo'), startOrigin(cleanup)]);
});
afterAll(() => cleanup.run());

const trafficFlows = () => inTime(() => download(cleanup, proxy, origin)).catch(demo.explain);
const mixStatus = async (mix) =>
  JSON.parse(await demo.exec(`${mix}-0`, 'mixcascade', 'ctl', 'status', '--json'));
const runs = async () =>
  (await Promise.all(MIXES.map(demo.pods))).map(([{ metadata, status }]) => ({
    pod: metadata.uid,
    restarts: status.containerStatuses[0].restartCount,
  }));

async function allKeys() {
  const { items } = await demo.get('secrets', '-l', 'app.kubernetes.io/component=keys');
  return Object.fromEntries(items.map(({ metadata, data }) => [metadata.name, data]));
}

async function connectToEntry() {
  const [host, port] = (await demo.nodePort('main-entry', 'entry')).split(':');
  const socket = connect({ host, port: Number(port), rejectUnauthorized: false });
  await once(socket, 'secureConnect');
  const seen = { from: socket.localAddress, serial: socket.getPeerCertificate().serialNumber };
  socket.destroy();
  return seen;
}

/** The guide's commands, for the first mix. */
async function rotate(path) {
  const patch = JSON.stringify([{ op: 'remove', path }]);
  await demo.kubectl(['patch', 'secret', 'demo-mixcascade-main-mix-1-key', '--type=json', '-p', patch]);
  await demo.kubectl(['create', 'job', 'rotate', '--from=cronjob/demo-mixcascade-keys']);
  await demo.kubectl(['wait', '--for=condition=Complete', '--timeout=3m', 'job/rotate']);
  await demo.kubectl(['delete', 'job', 'rotate']);
}

test("installs in a restricted namespace with no values but the images' location", async () => {
  expect(await demo.deploy({})).toMatch(/hides nothing\s+from that operator/);
  const { items } = await demo.get('pods', '--field-selector=status.phase=Running');
  expect(items.map(({ metadata }) => metadata.labels['app.kubernetes.io/component']).sort()).toEqual(
    'cert-validation cert-validation forwarder-captcha infoservice infoservice mix mix mix nats redis'.split(
      ' ',
    ),
  );
  expect(items.filter(({ status }) => status.containerStatuses[0].restartCount > 0)).toEqual([]);
});

test('passes helm test', async () => {
  expect(await demo.test()).toMatch(/Phase:\s+Succeeded/);
});

test("the notes' commands connect a client", async () => {
  const commands = (await demo.helm(['get', 'notes', 'demo'])).match(/^ {2}(?!helm).*/gm);
  const client = commands.findIndex((line) => line.includes('mixcascade client'));
  const script = [
    'set -e; trap "kill \\$(jobs -p)" EXIT',
    ...commands.slice(0, client).map((line) => line.replace('kubectl', '$& --context "$KUBE_CONTEXT"')),
    `${commands[client].replace('mixcascade', `"${process.execPath}" "${MAIN}"`)} & wait`,
  ];
  const health = `127.0.0.1:${await freePort()}`;
  const env = { MIXCASCADE_HEALTH_LISTEN: health, MIXCASCADE_PROXY_PORT: '0' };
  const shell = startProgram('bash', ['-c', script.join('\n')], { cwd: cleanup.folder(), env });
  try {
    await inTime(async () => shell.child.exitCode !== null || (await fetch(`http://${health}/readyz`)).ok);
    expect(shell.stdout + shell.stderr).toMatch(/connected/i);
    expect((await mixStatus('main-mix-1')).users).toBe(1);
  } finally {
    await shell.stop();
  }
});

test('the key Job may patch its own Secrets, and nothing else', async () => {
  const account = `--as=system:serviceaccount:${demo.namespace}:demo-mixcascade-keys`;
  const may = (action) =>
    demo.kubectl(['auth', 'can-i', account, ...action.split(' ')]).catch(({ message }) => message);
  expect(await may('patch secret/demo-mixcascade-authority')).toBe('yes\n');
  for (const action of ['create secrets', 'list secrets', 'get secret/other', 'create pods']) {
    expect(await may(action)).toMatch(/\nno\b/);
  }
});

test('NetworkPolicies keep the exit from other pods and from Redis', async () => {
  const script = `net.connect(process.argv[2], process.argv[1]).setTimeout(5000)
    .on('connect', () => end('open')).on('timeout', () => end('shut'))
    .on('error', ({ syscall, code }) => end(syscall === 'connect' ? 'shut' : code));
    function end(result) { console.log(result); process.exit() }`;
  const reach = async (part, host, port) => {
    const [{ metadata }] = await demo.pods(part);
    return (await demo.kubectl(['exec', metadata.name, '--', 'node', '-e', script, host, port])).trim();
  };
  const [firstMix] = await demo.pods('main-mix-1');
  expect(await reach('main-mix-3', demo.host('main-mix-2'), '6545')).toBe('open');
  expect(await reach('infoservice', demo.host('redis'), '6379')).toBe('open');
  expect(await reach('main-mix-3', demo.host('redis'), '6379')).toBe('shut');
  expect(await reach('main-mix-3', origin, '8000')).toBe('shut');
  expect(await reach('main-mix-2', firstMix.status.podIP, '9090')).toBe('shut');
});

test('an upgrade that restarts the mixes changes no key', async () => {
  const [keys, roots, before] = [await allKeys(), await demo.published(), await runs()];
  const service = { type: 'NodePort' };
  values = {
    cascades: [{ name: 'main', entry: { service }, exit: { privateRanges: [`${origin}/32`] } }],
    infoservice: { service },
    certValidation: { service, mutualTls: true, replicaCount: 1 },
    client: { enabled: true },
    keys: {},
    logLevel: 'debug',
  };
  await demo.deploy(values, []);
  values.cascades[0].entry.addresses = [await demo.nodePort('main-entry', 'entry')];
  await demo.deploy(values);
  expect(Object.keys(keys)).toHaveLength(10);
  expect([await allKeys(), await demo.published()]).toEqual([keys, roots]);
  for (const run of await runs()) expect(before).not.toContainEqual(run);
});

test('curl downloads through the cascade from outside the cluster', async () => {
  const infoservice = await demo.nodePort('infoservice', 'grpc');
  proxy = await startClient(cleanup, [
    '--trust',
    await fetchTrust(cleanup, [demo]),
    '--infoservice',
    infoservice,
  ]);
  await download(cleanup, proxy, origin);
});

test("the first mix sees the user's own address", async () => {
  const { from } = await connectToEntry();
  const kicked = await demo.exec('main-mix-1-0', 'mixcascade', 'ctl', 'kick', '--json', '--range', from);
  expect(JSON.parse(kicked)).toEqual({ kicked: 1 });
  await trafficFlows();
});

test('another workload downloads through the client Deployment', async () => {
  const script = `http.get({ host: 'demo-mixcascade-client', port: 1080, path: 'http://${origin}:8000/' },
    async (response) => console.log((await require('stream/consumers').buffer(response)).length))`;
  const [{ spec }] = await demo.pods('client');
  const { image, securityContext } = spec.containers[0];
  const containers = [{ name: 'user', image, securityContext, command: ['node', '-e', script] }];
  const pod = { containers, securityContext: spec.securityContext, restartPolicy: 'OnFailure' };
  await demo.create({ apiVersion: 'v1', kind: 'Pod', metadata: { name: 'user' }, spec: pod });
  await demo.kubectl(['wait', '--for=jsonpath={.status.phase}=Succeeded', '--timeout=3m', 'pod/user']);
  expect(await demo.kubectl(['logs', 'user'])).toBe(`${8 * 2 ** 20}\n`);
  await demo.kubectl(['delete', 'pod/user']);
});

test('the InfoService scales from 2 to 5 to 1 and no read fails', async () => {
  const url = `http://${await demo.nodePort('infoservice', 'web')}/v1/cascades`;
  const outcomes = {};
  let reading = true;
  const read = async (keepAlive) => {
    const agent = new Agent({ keepAlive });
    while (reading) {
      const outcome = await once(get(url, { agent, signal: AbortSignal.timeout(20_000) }), 'response')
        .then(async ([response]) => `${response.statusCode}: ${(await json(response)).cascades.length}`)
        .catch(({ message }) => message);
      outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
      await sleep(20);
    }
    agent.destroy();
  };
  const readers = [true, true, true, false, false].map(read);
  try {
    for (const replicaCount of [5, 1]) {
      values.infoservice.replicaCount = replicaCount;
      await demo.deploy(values);
      await inTime(async () => (await demo.pods('infoservice')).length === replicaCount);
    }
  } finally {
    reading = false;
    await Promise.all(readers);
  }
  expect(outcomes).toEqual({ '200: 1': expect.any(Number) });
  expect(outcomes['200: 1']).toBeGreaterThan(200);
  process.stderr.write(`${outcomes['200: 1']} reads while scaling\n`);
});

test("traffic returns after the middle mix's pod is deleted", async () => {
  const before = await mixStatus('main-mix-2');
  await demo.kubectl(['delete', 'pod', 'demo-mixcascade-main-mix-2-0']);
  await trafficFlows();
  expect(await mixStatus('main-mix-2')).toMatchObject({ keyFingerprint: before.keyFingerprint, ready: true });
});

test('the CronJob issues a certificate anew, and the running mix takes it up', async () => {
  const [before, old] = [await runs(), await demo.secret('main-mix-1-key')];
  await rotate('/data/tls.crt');
  const renewed = await demo.secret('main-mix-1-key');
  expect(renewed['tls.key']).toBe(old['tls.key']);
  expect(renewed['tls.crt']).not.toBe(old['tls.crt']);
  const { serialNumber } = new X509Certificate(renewed['tls.crt']);
  await inTime(async () => (await connectToEntry()).serial === serialNumber);
  await download(cleanup, proxy, origin);
  expect(await runs()).toEqual(before);
});

test('a second rotation gives the running mix a new key', async () => {
  const [before, old] = [await runs(), await mixStatus('main-mix-1')];
  await rotate('/data');
  await inTime(async () => (await mixStatus('main-mix-1')).keyFingerprint !== old.keyFingerprint);
  await trafficFlows();
  expect(await runs()).toEqual(before);
});

test('a revoked mix gets a new key without a restart, and grpcurl hears that the old one is revoked', async () => {
  const [before, old, folder] = [await runs(), await mixStatus('main-mix-2'), cleanup.folder()];
  const caller = await demo.secret('infoservice-key');
  for (const name of ['tls.key', 'tls.crt']) writeFileSync(join(folder, name), caller[name]);
  const identity = ['-key', join(folder, 'tls.key'), '-cert', join(folder, 'tls.crt')];
  const chain = btoa((await demo.secret('main-mix-2-key'))['tls.crt']);
  const request = { leaf: chain, options: { documentClass: 'DOCUMENT_CLASS_MIX' } };
  expect(await validate(cleanup, demo, request, identity)).toMatchObject({ valid: true });
  await expect(validate(cleanup, demo, request)).rejects.toThrow(/Failed to dial|failed to query/);

  const status = await demo.exec('main-mix-2-0', 'mixcascade', 'ctl', 'status');
  values.keys.revoke = [/^key +(\S+)$/m.exec(status)[1]];
  await demo.deploy(values);
  await inTime(async () => (await validate(cleanup, demo, request, identity)).code === 'CODE_REVOCATION');
  await inTime(async () => (await mixStatus('main-mix-2')).keyFingerprint !== old.keyFingerprint);
  await trafficFlows();
  await demo.test();
  expect(await runs()).toEqual(before);
});

test("a mistyped fingerprint fails the upgrade, and the Job's log says why", async () => {
  const [keys, unknown] = [await allKeys(), 'ab'.repeat(32)];
  await expect(demo.deploy({ ...values, keys: { revoke: [unknown] } })).rejects.toThrow(/UPGRADE FAILED/);
  const log = await demo.kubectl(['logs', '-l', 'mixcascade/part=demo-mixcascade-keys', '--prefix']);
  expect(log).toContain(`cannot revoke ${unknown}`);
  const failed = ['-l', 'app.kubernetes.io/instance=demo', '--field-selector', 'status.successful=0'];
  await demo.kubectl(['delete', 'jobs', ...failed]);
  await demo.deploy(values);
  expect(await allKeys()).toEqual(keys);
});

test('the directory fills again after Redis has lost everything', async () => {
  await demo.kubectl(['delete', 'pod', 'demo-mixcascade-redis-0']);
  await demo.kubectl(['rollout', 'restart', 'deployment/demo-mixcascade-infoservice']);
  await demo.kubectl(['rollout', 'status', 'deployment/demo-mixcascade-infoservice']);
  await inTime(async () => (await demo.pods('infoservice')).length === 1);
  await demo.test();
});

test('an upgrade to lockstep carries traffic, and the clients of before come back', async () => {
  await demo.deploy({ ...values, cascades: [{ ...values.cascades[0], strategy: 'lockstep' }] });
  await demo.test();
  const flags = ['--trust', await fetchTrust(cleanup, [demo]), '--strategy', 'lockstep'];
  const infoservice = await demo.nodePort('infoservice', 'grpc');
  await download(cleanup, await startClient(cleanup, [...flags, '--infoservice', infoservice]), origin);
  await trafficFlows();
  await inTime(async () => (await mixStatus('main-mix-1')).users >= 3);
  expect((await mixStatus('main-mix-3')).strategy).toBe('lockstep');
});

test('uninstalling leaves nothing', async () => {
  const selector = 'app.kubernetes.io/instance=demo,app.kubernetes.io/component=keys';
  const objects = await demo.kubectl(['get', 'secrets,configmaps', '-l', selector, '-o', 'yaml']);
  backup = { objects, keys: await allKeys(), roots: await demo.published() };
  await demo.helm(['uninstall', 'demo', '--wait']);
  const kinds =
    'all,secrets,configmaps,networkpolicies,poddisruptionbudgets,roles,rolebindings,serviceaccounts';
  const left = () => demo.kubectl(['get', kinds, '-o', 'name']);
  const own = 'configmap/kube-root-ca.crt\nserviceaccount/default\n';
  await inTime(async () => (await left()) === own).catch(() => undefined);
  expect(await left()).toBe(own);
});

test('a backup brings the same keys and roots into a new installation', async () => {
  await demo.kubectl(['create', '-f', '-'], { input: backup.objects });
  await demo.deploy({});
  expect([await allKeys(), await demo.published()]).toEqual([backup.keys, backup.roots]);
});

test('the restored release takes a later chart, and a rollback, and keeps its keys', async () => {
  await demo.deploy({}, WAIT, laterChart(cleanup));
  await demo.helm(['rollback', 'demo', ...WAIT]);
  expect([await allKeys(), await demo.published()]).toEqual([backup.keys, backup.roots]);
});
