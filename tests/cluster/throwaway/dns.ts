// The cluster's DNS: dnsmasq as a pod in kube-system, where NetworkPolicies expect it, with a hosts file that
// follows the Services. It has no upstream server.
import { execFileSync, spawn } from 'node:child_process';
import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { eventually } from '#tests/support/processes';
import { BASE } from './base-images';
import { NETWORK } from './settings';

const metadata = { name: 'kube-dns', namespace: 'kube-system', labels: { 'k8s-app': 'kube-dns' } };
const FLAGS = '--no-daemon --user=root --no-resolv --no-hosts --local=/#/ --hostsdir=/hosts';

export async function serveClusterDns(folder, timeoutMs) {
  mkdirSync(folder);
  const container = {
    name: 'dns',
    image: `${BASE}/dns:latest`,
    imagePullPolicy: 'Never',
    command: ['dnsmasq', ...FLAGS.split(' ')],
    readinessProbe: { tcpSocket: { port: 53 }, periodSeconds: 2 },
    volumeMounts: [{ name: 'hosts', mountPath: '/hosts' }],
  };
  const pod = { containers: [container], volumes: [{ name: 'hosts', hostPath: { path: folder } }] };
  const ports = ['UDP', 'TCP'].map((protocol) => ({ name: protocol.toLowerCase(), port: 53, protocol }));
  const service = { clusterIP: NETWORK.dnsService, selector: metadata.labels, ports };
  const items = [
    { apiVersion: 'v1', kind: 'Pod', metadata, spec: pod },
    { apiVersion: 'v1', kind: 'Service', metadata, spec: service },
  ];
  const input = JSON.stringify({ apiVersion: 'v1', kind: 'List', items });
  await eventually(() => execFileSync('kubectl', ['apply', '-f', '-'], { input, stdio: 'pipe' }), timeoutMs);
  const wait = ['wait', '-n', metadata.namespace, '--for=condition=Ready', `--timeout=${timeoutMs}ms`];
  execFileSync('kubectl', [...wait, `pod/${metadata.name}`]);
  followServices(folder);
}

function followServices(folder) {
  const hosts = new Map();
  const line = '{.spec.clusterIP} {.metadata.name}.{.metadata.namespace}.svc.cluster.local{"\\n"}';
  const args = ['get', 'services', '--all-namespaces', '--watch', '-o', `jsonpath=${line}`];
  const watch = spawn('kubectl', args, { stdio: ['ignore', 'pipe', 'inherit'] });
  createInterface(watch.stdout).on('line', (entry) => {
    hosts.set(entry.split(' ')[1], entry);
    // dnsmasq passes over names that start with a dot.
    writeFileSync(join(folder, '.draft'), `${[...hosts.values()].join('\n')}\n`);
    renameSync(join(folder, '.draft'), join(folder, 'services'));
  });
  watch.on('close', () => followServices(folder));
}
