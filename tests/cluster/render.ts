import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseAllDocuments } from 'yaml';
import { findHelm } from '../support/helm';
import { runProgram } from '../support/processes';
import { ROOT } from './images';

export const CHART = join(ROOT, 'charts/mixcascade');
const helm = findHelm();

/** Every part and option that goes with the others. */
export const EVERYTHING = {
  ipv6: true,
  cascades: [
    {
      name: 'Zürich 1',
      mixes: 2,
      strategy: 'pool',
      settings: { 'pool-tick': '50ms', 'max-users': 1_000_000 },
      entry: {
        addresses: ['a.example:443', '[2001:db8::1]:443'],
        trustedProxies: ['10.1.0.0/16'],
        service: { type: 'LoadBalancer', ports: { entry: 443 }, loadBalancerSourceRanges: ['0.0.0.0/0'] },
      },
      exit: {
        allowPorts: [443, '8000-8999'],
        denyPorts: [],
        allowRanges: ['2000::/3'],
        denyRanges: ['203.0.113.0/24'],
        allowNames: ['example.org'],
        denyNames: ['bad.example.org'],
        privateRanges: ['10.7.0.0/24'],
        addresses: ['203.0.113.5'],
      },
    },
    { name: 'long', mixes: 5, strategy: 'synchronous', drainSeconds: 0 },
  ],
  externalInfoservices: ['other.example:6543'],
  infoservice: {
    autoscaling: { enabled: true },
    publicAddresses: ['directory.example:6543'],
    neighbours: ['other.example:6543'],
    ingress: { enabled: true, host: 'directory.example', tlsSecret: 'web', className: 'edge' },
  },
  certValidation: {
    autoscaling: { enabled: true },
    mutualTls: true,
    hosts: ['validation.example', '203.0.113.9'],
    settings: { 'allow-request-roots': true },
  },
  forwarderCaptcha: {
    autoscaling: { enabled: true },
    trustedProxies: ['10.2.0.0/16'],
    mail: { address: 'bridges@example.org', relay: 'smtps://me@mail.example.org:4650', relaySecret: 'relay' },
    service: { type: 'NodePort', nodePorts: { grpc: 30_560 } },
    ingress: { enabled: true, host: 'captcha.example' },
  },
  client: { enabled: true, autoscaling: { enabled: true }, settings: { 'min-operators': 2 } },
  networkPolicy: { clusterRanges: ['198.51.100.0/24', '2001:db8:1::/48', 'fd00::/8'] },
  monitoring: {
    serviceMonitor: { enabled: true },
    prometheusRule: { enabled: true },
    dashboard: { enabled: true },
  },
};

/** A copy of the chart that differs only in its versions. Gives its folder. */
export function laterChart(cleanup) {
  const folder = cleanup.folder();
  cpSync(CHART, folder, { recursive: true });
  const file = join(folder, 'Chart.yaml');
  writeFileSync(file, readFileSync(file, 'utf8').replace(/^(version|appVersion):.*/gm, '$1: 99.0.0'));
  return folder;
}

export async function renderText(values = {}, { release = 'demo', flags = [], chart = CHART } = {}) {
  const input = JSON.stringify({ image: { repository: 'registry.example/team' }, ...values });
  const args = ['template', release, chart, '--namespace=team', '--kube-version=1.34.0', '-f', '-', ...flags];
  const { status, stdout, stderr } = await runProgram(helm, args, { input });
  if (status !== 0) throw new Error(stderr);
  return stdout;
}

export async function render(...args) {
  const objects = parseAllDocuments(await renderText(...args)).flatMap((document) => {
    if (document.errors.length > 0) throw document.errors[0];
    return document.toJS() ?? [];
  });
  const pods = objects.flatMap((object) => {
    const pod = object.kind === 'Pod' ? object : (object.spec?.jobTemplate ?? object).spec?.template;
    return pod ? [{ ...pod, owner: object, container: pod.spec.containers[0] }] : [];
  });
  const all = (kind) => objects.filter((object) => object.kind === kind);
  const isNamed = (part) => (object) => object.metadata.name === `demo-mixcascade-${part}`;
  return {
    objects,
    pods,
    all,
    one: (kind, part) => all(kind).find(isNamed(part)),
    pod: (part) => pods.find(({ owner }) => isNamed(part)(owner)),
  };
}

/** A container's flags, by name. */
export function flagsOf({ container }) {
  const pairs = container.args.slice(1).map((argument) => /^--([^=]+)(?:=(.*))?$/s.exec(argument));
  return Object.fromEntries(pairs.map(([, name, value = 'true']) => [name, value.replaceAll('$$', '$')]));
}

export const selects = (selector, pod) =>
  Object.entries(selector.matchLabels ?? selector).every(
    ([key, value]) => pod.metadata.labels[key] === value,
  );
