// node.ts IMAGES COMMAND...
// Runs inside isolate.sh: starts a one-node Kubernetes with the images of an OCI folder, and runs COMMAND on
// the host "user" beside it. Nothing is stopped here, because the namespace ends with this process.
import { execFileSync, spawn } from 'node:child_process';
import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { eventually } from '#tests/support/processes';
import { serveClusterDns } from './dns';
import { API_SERVER, cniConfig, containerdConfig, kubeconfig, kubeletConfig, NETWORK } from './settings';

const FOLDER = '/var/lib/throwaway';
const START_MS = 600_000;

function write(name, content) {
  const file = join(FOLDER, name);
  writeFileSync(file, typeof content === 'string' ? content : JSON.stringify(content), { mode: 0o600 });
  return file;
}

const run = (program, ...args) => execFileSync(program, args, { encoding: 'utf8', stdio: 'pipe' });

function start(program, flags) {
  const logFile = `/var/log/${program}.log`;
  const log = openSync(logFile, 'a');
  const args = Object.entries(flags).map(([name, value]) => `--${name}=${value}`);
  spawn(program, args, { stdio: ['ignore', log, log] }).on('close', () => {
    console.error(`${program} has ended:\n${readFileSync(logFile, 'utf8').slice(-4000)}`);
    process.exit(1);
  });
}

async function startControlPlane() {
  const [cert, key] = [join(FOLDER, 'api.pem'), join(FOLDER, 'api.key')];
  const names = `subjectAltName=IP:${NETWORK.node},IP:${NETWORK.apiService}`;
  const request = 'req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=throwaway'.split(' ');
  run('openssl', ...request, '-addext', names, '-keyout', key, '-out', cert);
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const accountKey = write('accounts.key', privateKey.export({ type: 'sec1', format: 'pem' }));
  const token = randomBytes(24).toString('hex');
  process.env.KUBECONFIG = write('kubeconfig', kubeconfig(cert, token));

  start('etcd', { 'data-dir': join(FOLDER, 'etcd'), 'unsafe-no-fsync': true, logger: 'zap' });
  start('kube-apiserver', {
    'etcd-servers': 'http://127.0.0.1:2379',
    'advertise-address': NETWORK.node,
    'secure-port': new URL(API_SERVER).port,
    'service-cluster-ip-range': NETWORK.services,
    'tls-cert-file': cert,
    'tls-private-key-file': key,
    'token-auth-file': write('tokens.csv', `${token},admin,admin,system:masters\n`),
    'authorization-mode': 'RBAC',
    'service-account-issuer': API_SERVER,
    'service-account-key-file': accountKey,
    'service-account-signing-key-file': accountKey,
    'kubelet-preferred-address-types': 'InternalIP',
    // It needs a newer etcd than Debian's.
    'feature-gates': 'SizeBasedListCostEstimate=false',
  });
  await eventually(() => run('kubectl', 'get', '--raw', '/readyz'), START_MS);
  const alone = { kubeconfig: process.env.KUBECONFIG, 'leader-elect': false, 'secure-port': 0 };
  start('kube-scheduler', alone);
  start('kube-controller-manager', {
    ...alone,
    'root-ca-file': cert,
    'service-account-private-key-file': accountKey,
    'flex-volume-plugin-dir': join(FOLDER, 'plugins'),
  });
}

async function startNode(images) {
  mkdirSync(join(FOLDER, 'cni'));
  write('cni/pods.conflist', cniConfig);
  start('containerd', { config: write('containerd.toml', containerdConfig(FOLDER)) });
  await eventually(() => run('ctr', 'version'), START_MS);
  run('sh', '-c', 'tar -C "$0" -c . | ctr --namespace k8s.io images import -', images);

  const own = { kubeconfig: process.env.KUBECONFIG, 'hostname-override': 'node' };
  start('kubelet', { ...own, config: write('kubelet.json', kubeletConfig(FOLDER)), 'node-ip': NETWORK.node });
  await eventually(() => run('kubectl', 'wait', '--for=condition=Ready', 'node/node'), START_MS);
  // The size of the connection table is machine-wide, and zero leaves it alone.
  start('kube-proxy', { ...own, 'cluster-cidr': NETWORK.pods, 'conntrack-max-per-core': 0 });
  // Only its firewall, which enforces NetworkPolicies.
  start('kube-router', {
    ...own,
    'run-router': false,
    'run-service-proxy': false,
    'enable-cni': false,
    'service-cluster-ip-range': NETWORK.services,
  });
}

async function main([images, ...command]) {
  mkdirSync(FOLDER, { recursive: true });
  process.env.KUBECACHEDIR = join(FOLDER, 'cache');
  await startControlPlane();
  await startNode(images);
  await serveClusterDns(join(FOLDER, 'hosts'), START_MS);
  console.error('The throwaway cluster is up.');
  const tests = spawn('nsenter', ['--net=/run/netns/user', ...command], { stdio: 'inherit' });
  const [status] = await once(tests, 'close');
  return status ?? 1;
}

main(process.argv.slice(2)).then(process.exit, (error) => {
  console.error(error);
  process.exit(1);
});
