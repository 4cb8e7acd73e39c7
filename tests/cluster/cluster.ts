// What the *.e2e.ts files share. run.ts sets the environment.
import { createHash, randomBytes } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { eventually, freePort, runProgram, startService } from '../support/processes';
import { CHART } from './render';

const { KUBE_CONTEXT, HELM, REPOSITORY, TAG } = process.env;
export const WAIT = ['--wait', '--wait-for-jobs'];
const PATIENCE_MS = 300_000;
const DOWNLOAD_BYTES = 8 * 2 ** 20;
/** Run here and in the origin's pod. */
const content = (length) => Buffer.from(Uint32Array.from({ length: length / 4 }, (_, index) => index).buffer);

export async function run(program, args, options = {}) {
  const { status, stdout, stderr } = await runProgram(program, args, options);
  if (status !== 0) throw new Error(`${program} ${args.join(' ')}\n${stdout}${stderr}`);
  return stdout;
}

/** As `eventually`, for checks that each start a process. */
export function inTime(check) {
  const paced = () => sleep(1000).then(check);
  return eventually(Object.assign(paced, { toString: () => String(check) }), PATIENCE_MS);
}

export async function nodeAddress() {
  const path = 'jsonpath={.items[0].status.addresses[?(@.type=="InternalIP")].address}';
  return (await run('kubectl', ['--context', KUBE_CONTEXT, 'get', 'nodes', '-o', path])).split(' ')[0];
}

/** A new namespace that enforces the `restricted` level, and the release `demo` in it. */
export async function createNamespace(cleanup, purpose) {
  const namespace = `mixcascade-${purpose}-${randomBytes(3).toString('hex')}`;
  const kubectl = (args, options = {}) =>
    run('kubectl', ['--context', KUBE_CONTEXT, '-n', namespace, ...args], options);
  const helm = (args, options = {}) =>
    run(HELM, ['--kube-context', KUBE_CONTEXT, '-n', namespace, ...args], options);
  const create = (object) => kubectl(['create', '-f', '-'], { input: JSON.stringify(object) });
  const labels = { 'pod-security.kubernetes.io/enforce': 'restricted' };
  await create({ apiVersion: 'v1', kind: 'Namespace', metadata: { name: namespace, labels } });
  cleanup.add(() => kubectl(['delete', 'namespace', namespace]));

  const place = {
    namespace,
    kubectl,
    helm,
    create,
    get: async (...args) => JSON.parse(await kubectl(['get', ...args, '-o', 'json'])),
    host: (part) => `demo-mixcascade-${part}.${namespace}.svc`,
    pods: async (part) => (await place.get('pods', '-l', `mixcascade/part=demo-mixcascade-${part}`)).items,
    exec: (pod, ...command) => kubectl(['exec', `demo-mixcascade-${pod}`, '--', ...command]),
    published: async () => (await place.get('configmap', 'demo-mixcascade-roots')).data,

    /** Installs or upgrades. */
    async deploy(values, flags = WAIT, chart = CHART) {
      const input = JSON.stringify({ image: { repository: REPOSITORY, tag: TAG }, ...values });
      const args = ['upgrade', '--install', 'demo', chart, '-f', '-', ...flags];
      return helm([...args, '--timeout=8m'], { input }).catch(place.explain);
    },
    test: () => helm(['test', 'demo']).catch(place.explain),
    async explain(error) {
      const logs = ['logs', '-l', 'app.kubernetes.io/instance=demo', '--prefix', '--ignore-errors'];
      throw new Error(`${error.message}\n${await kubectl(['get', 'pods'])}\n${await kubectl(logs)}`);
    },
    async secret(name) {
      const { data } = await place.get('secret', `demo-mixcascade-${name}`);
      return Object.fromEntries(Object.entries(data).map(([key, value]) => [key, atob(value)]));
    },
    async nodePort(service, name) {
      const { ports } = (await place.get('service', `demo-mixcascade-${service}`)).spec;
      return `${await nodeAddress()}:${ports.find((port) => port.name === name).nodePort}`;
    },
  };
  return place;
}

/** Writes a trust store with the roots that these releases publish. */
export async function fetchTrust(cleanup, places) {
  const folder = cleanup.folder();
  for (const place of places) {
    const published = await place.published();
    for (const name of ['mix', 'infoservice'].filter((name) => published[`${name}.pem`])) {
      mkdirSync(join(folder, name), { recursive: true });
      writeFileSync(join(folder, name, `${place.namespace}.pem`), published[`${name}.pem`]);
    }
  }
  return folder;
}

/** A web server in a namespace of its own, as the destination. Gives its address. */
export async function startOrigin(cleanup) {
  const place = await createNamespace(cleanup, 'origin');
  const server = `const body = (${content})(${DOWNLOAD_BYTES});
    require('http').createServer((request, response) => response.end(body)).listen(8000)`;
  return startServerPod(place, 'client', ['node', '-e', server], 8000);
}

/** Runs a program of one of the images, and gives the pod's address once it listens on `port`. */
export async function startServerPod(place, image, command, port) {
  const container = {
    name: image,
    image: `${REPOSITORY}/${image}:${TAG}`,
    command,
    readinessProbe: { tcpSocket: { port }, periodSeconds: 2 },
    securityContext: {
      runAsNonRoot: true,
      allowPrivilegeEscalation: false,
      capabilities: { drop: ['ALL'] },
      seccompProfile: { type: 'RuntimeDefault' },
    },
  };
  const spec = { containers: [container], terminationGracePeriodSeconds: 1 };
  // A new namespace takes no pod until it has its service account.
  await inTime(() => place.create({ apiVersion: 'v1', kind: 'Pod', metadata: { name: image }, spec }));
  await place.kubectl(['wait', '--for=condition=Ready', '--timeout=5m', `pod/${image}`]);
  return (await place.get('pod', image)).status.podIP;
}

/** A client outside the cluster. Gives its proxy's address once it is connected. */
export async function startClient(cleanup, flags) {
  const health = `127.0.0.1:${await freePort()}`;
  const client = await startService(cleanup, [
    'client',
    '--proxy-port=0',
    '--health-listen',
    health,
    ...flags,
  ]);
  await inTime(async () => (await fetch(`http://${health}/readyz`)).ok).catch(() => {
    throw new Error(`the client did not connect:\n${client.stdout}${client.stderr}`);
  });
  return client.listening.proxy;
}

/** Downloads with curl, and throws unless every byte is right. */
export async function download(cleanup, proxy, origin) {
  const file = join(cleanup.folder(), 'download');
  await run('curl', ['-fsS', '-m', '120', '-x', `socks5h://${proxy}`, '-o', file, `http://${origin}:8000/`]);
  const digest = (bytes) => createHash('sha256').update(bytes).digest('hex');
  expect(digest(readFileSync(file))).toBe(digest(content(DOWNLOAD_BYTES)));
  return true;
}

/** Asks cert-validation with grpcurl, which learns the API by reflection. Gives the verdict. */
export async function validate(cleanup, place, request, flags = []) {
  const root = join(cleanup.folder(), 'root.pem');
  writeFileSync(root, (await place.published())['tls.pem']);
  const tls = ['-cacert', root, '-authority', place.host('cert-validation'), ...flags];
  const call = [
    await place.nodePort('cert-validation', 'grpc'),
    'mixcascade.validation.v1.ValidationService/Validate',
  ];
  const input = JSON.stringify(request);
  return JSON.parse(await run('grpcurl', [...tls, '-emit-defaults', '-d', '@', ...call], { input })).verdict;
}
