import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ipaddr from 'ipaddr.js';
import { parse } from 'yaml';
import { serviceSettings } from '#libs/service';
import { flagName, readSettings, variableName } from '#libs/settings';
import { certValidationSettings } from '#services/cert-validation/settings';
import { clientSettings } from '#services/client/service';
import { plan } from '#services/cluster-keys/plan';
import { forwarderCaptchaSettings } from '#services/forwarder-captcha/settings';
import { infoServiceSettings } from '#services/infoservice/settings';
import { checkPosition, mixSettings } from '#services/mix/settings';
import { Cleanup } from '../support/processes';
import { imageNames, ROOT } from './images';
import { CHART, EVERYTHING, flagsOf, laterChart, render, renderText, selects } from './render';

const PIN = 'ab'.repeat(32);
const PEM = '-----BEGIN CERTIFICATE-----\r\nAAAA\r\n-----END CERTIFICATE-----\r\n';
const ROOTS = { mix: PEM, infoservice: PEM, tls: PEM };
const EXTERNAL = {
  redis: {
    url: 'rediss+sentinel://s1.example:26380,s2.example/main',
    existingSecret: 'cache',
    sentinelPasswordKey: 'sentinel',
    caKey: 'ca.crt',
  },
  nats: { url: 'tls://me@nats.example:4443', existingSecret: 'bus', caKey: 'ca.crt' },
};
const SETTINGS = {
  mix: mixSettings,
  infoservice: infoServiceSettings,
  'cert-validation': certValidationSettings,
  'forwarder-captcha': forwarderCaptchaSettings,
  client: clientSettings,
};

const cleanup = new Cleanup();
let defaults, everything, external;
beforeAll(async () => {
  [defaults, everything, external] = await Promise.all([render(), render(EVERYTHING), render(EXTERNAL)]);
});
afterAll(() => cleanup.run());

const namesOf = (objects) => objects.map(({ metadata }) => metadata.name.replace('demo-mixcascade-', ''));
const workloadsOf = ({ all }) => namesOf([...all('Deployment'), ...all('StatefulSet')]).sort();
const example = (name) => readFileSync(join(ROOT, 'deploy/examples', name), 'utf8');

/** Reads a pod's flags and variables as its command would. */
function settingsOf(pod) {
  const spec = { ...SETTINGS[pod.container.name], ...serviceSettings };
  const keyOf = (name, spell) => Object.keys(spec).find((key) => spell(key) === name);
  const flags = Object.entries(flagsOf(pod)).map(([name, value]) => [keyOf(`--${name}`, flagName), value]);
  const variables = (pod.container.env ?? []).map(({ name, value = PIN }) => [name, value]);
  expect(flags.filter(([key]) => key === undefined)).toEqual([]);
  expect(variables.filter(([name]) => keyOf(name, variableName) === undefined)).toEqual([]);
  return readSettings(spec, Object.fromEntries(flags), Object.fromEntries(variables));
}

function expectSound({ objects, pods, all }) {
  for (const pod of pods.filter(({ container }) => container.name in SETTINGS)) {
    const settings = settingsOf(pod);
    if (pod.container.name === 'mix') checkPosition(settings);
  }
  for (const pod of pods) {
    expect(all('NetworkPolicy').filter(({ spec }) => selects(spec.podSelector, pod))).toHaveLength(1);
  }
  const ids = objects.map(({ kind, metadata }) => `${kind}/${metadata.name}`);
  expect(ids).toEqual([...new Set(ids)]);
}

describe('what is installed', () => {
  test('by default: three mixes, the directory, validation, the captcha, Redis and NATS', () => {
    expect(workloadsOf(defaults).join(' ')).toBe(
      'cert-validation forwarder-captcha infoservice main-mix-1 main-mix-2 main-mix-3 nats redis',
    );
    expect(defaults.one('Deployment', 'infoservice').spec.replicas).toBe(2);
    expect(defaults.all('Service').map(({ spec }) => spec.type)).toEqual(Array(9).fill('ClusterIP'));
  });

  test('every flag and variable is one that its command takes', () => {
    for (const release of [defaults, everything, external]) expectSound(release);
    expect(settingsOf(everything.pod('z-rich-1-mix-2'))).toMatchObject({
      cascadeName: 'Zürich 1',
      strategy: 'pool',
      maxUsers: 1_000_000,
      exitDenyPorts: [],
      exitDenyNames: ['bad.example.org', 'cluster.local'],
    });
    expect(settingsOf(defaults.pod('main-mix-3')).exitDenyPorts).toHaveLength(1);
    expect(settingsOf(everything.pod('long-mix-5'))).toMatchObject({ mixes: 5, drainTimeout: 0 });
    expect(settingsOf(everything.pod('cert-validation')).allowRequestRoots).toBe(true);
  });

  test('values that are spelt out as empty give no flag that a command refuses', async () => {
    const lists = 'allowPorts denyPorts allowRanges denyRanges allowNames denyNames privateRanges addresses';
    const exit = Object.fromEntries(lists.split(' ').map((name) => [name, []]));
    const entry = { addresses: [], trustedProxies: [] };
    const settings = { 'bandwidth-growth': 0, 'exit-upstream': false };
    expectSound(await render({ cascades: [{ entry, exit, existingSecrets: [], settings }] }));
  });

  test("a setting may be empty wherever that clears a list's default", async () => {
    const clearable = Object.entries(SETTINGS).flatMap(([command, spec]) =>
      Object.entries(spec)
        .filter(([, { form, defaultText }]) => form === 'list' && defaultText !== undefined)
        .map(([key]) => `${command} ${flagName(key)}`),
    );
    expect(clearable).toEqual(['mix --exit-deny-ports', 'client --early-ports']);
    const { pod } = await render({
      mix: { settings: { 'exit-deny-ports': '' } },
      client: { enabled: true, settings: { 'early-ports': '' } },
    });
    expect(settingsOf(pod('main-mix-3')).exitDenyPorts).toEqual([]);
    expect(settingsOf(pod('client')).earlyPorts).toEqual([]);
  });

  test("every image is the Dockerfile's and Skaffold's, in the given repository", async () => {
    const pulled = imageNames().filter((name) => name !== 'forwarder');
    const images = new Set(everything.pods.map(({ container }) => container.image));
    const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
    expect(images).toEqual(new Set(pulled.map((name) => `registry.example/team/${name}:${version}`)));

    const { build, deploy } = parse(readFileSync(join(ROOT, 'skaffold.yaml'), 'utf8'));
    expect(build.artifacts.map(({ docker }) => docker.target)).toEqual(pulled);
    const flags = Object.keys(deploy.helm.releases[0].setValueTemplates).map((key) => `--set=${key}=built`);
    const { pods } = await render({ ...parse(example('dev.yaml')), image: {} }, { flags });
    expect(new Set(pods.map(({ container }) => container.image))).toEqual(new Set(['built']));
  });

  test('one --set is enough to change the default cascade', async () => {
    const { pod } = await render({}, { flags: ['--set=cascades[0].mixes=2'] });
    expect(flagsOf(pod('main-mix-2'))).toMatchObject({ 'cascade-name': 'main', mixes: '2' });
  });

  test('two renders are the same, and hold no secret', async () => {
    expect(await renderText(EVERYTHING)).toBe(await renderText(EVERYTHING));
    expect(everything.all('Secret').filter((secret) => 'data' in secret || 'stringData' in secret)).toEqual(
      [],
    );
  });

  test.each([
    [{ cascades: [], infoservice: { enabled: false } }, 'cert-validation forwarder-captcha nats redis'],
    [parse(example('cert-validation.yaml')), 'cert-validation'],
    [
      { cascades: null, infoservice: { replicaCount: 1 }, redis: { enabled: false }, trust: ROOTS },
      'cert-validation forwarder-captcha infoservice',
    ],
    [
      {
        mix: { enabled: false },
        certValidation: { enabled: false, address: 'validation.example:7280' },
        nats: { enabled: false },
        trust: ROOTS,
      },
      'forwarder-captcha infoservice redis',
    ],
  ])('parts can be switched off: %#', async (values, workloads) => {
    const release = await render(values);
    expect(workloadsOf(release).join(' ')).toBe(workloads);
    expectSound(release);
  });

  test.each([
    ['alpha', 'alps-mix-1'],
    ['beta', 'alps-mix-2'],
    ['gamma', 'alps-mix-3'],
  ])("%s's example has a key and a Service at once, and one mix when it has pins", async (name, mix) => {
    const before = await render(parse(example(`${name}.yaml`)));
    expect([before.one('Secret', `${mix}-key`), before.one('Service', mix)]).not.toContain(undefined);
    expect(before.pod(mix)).toBeUndefined();
    const pinned = parse(example(`${name}.yaml`).replaceAll('pins: []', `pins: [${PIN}]`));
    const after = await render({ ...pinned, trust: ROOTS });
    expect(workloadsOf(after).filter((each) => each.includes('mix'))).toEqual([mix]);
    expectSound(after);
  });

  test('external Redis and NATS replace the built-in ones', () => {
    expect(workloadsOf(external)).not.toEqual(expect.arrayContaining([expect.stringMatching(/redis|nats/)]));
    const pod = external.pod('infoservice');
    expect(pod.container.env.map(({ valueFrom }) => valueFrom.secretKeyRef)).toEqual([
      { name: 'cache', key: 'password' },
      { name: 'cache', key: 'sentinel' },
      { name: 'bus', key: 'password' },
    ]);
    expect(flagsOf(pod)['redis-ca']).toBe('/etc/mixcascade/redis-ca/ca.pem');
    const { egress } = external.one('NetworkPolicy', 'infoservice').spec;
    const ports = egress.filter(({ to }) => !to).flatMap((rule) => rule.ports.map(({ port }) => port));
    expect(ports).toEqual([26_380, 6379, 26_379, 4443, 4222]);
  });

  test('it works as a dependency of a chart with global values', async () => {
    const parent = cleanup.folder();
    cpSync(CHART, join(parent, 'charts/mixcascade'), { recursive: true });
    writeFileSync(join(parent, 'Chart.yaml'), 'apiVersion: v2\nname: platform\nversion: 1.0.0\n');
    const values = { global: { region: 'eu' }, mixcascade: { image: { repository: 'x' } } };
    expect(workloadsOf(await render(values, { chart: parent }))).toEqual(workloadsOf(defaults));
  });
});

describe('pods', () => {
  test('pass the restricted level, with read-only roots and requests', () => {
    for (const { spec, container } of everything.pods) {
      expect(spec).toMatchObject({
        enableServiceLinks: false,
        automountServiceAccountToken: container.name === 'cluster-keys',
        securityContext: { runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } },
      });
      expect(container).toMatchObject({
        resources: { requests: { cpu: expect.any(String), memory: expect.any(String) } },
        securityContext: {
          allowPrivilegeEscalation: false,
          readOnlyRootFilesystem: true,
          capabilities: { drop: ['ALL'] },
        },
      });
      const kinds = (spec.volumes ?? []).flatMap(Object.keys);
      expect(kinds.filter((kind) => !/^(name|secret|projected|configMap|emptyDir)$/.test(kind))).toEqual([]);
    }
  });

  test("a part's pod settings add to the shared ones, and ids can be left to the platform", async () => {
    const { pod } = await render({
      pod: {
        nodeSelector: { pool: 'a' },
        labels: { 'mixcascade/part': 'x' },
        securityContext: { fsGroup: null },
      },
      mix: { pod: { nodeSelector: { edge: 'yes' } }, settings: { 'exit-upstream': 'http://a:$(B)@c' } },
    });
    expect(pod('main-mix-3').spec.nodeSelector).toEqual({ pool: 'a', edge: 'yes' });
    expect(pod('redis').spec.nodeSelector).toEqual({ pool: 'a' });
    expect(pod('redis').spec.securityContext).not.toHaveProperty('fsGroup');
    expect(pod('redis').metadata.labels['mixcascade/part']).toBe('demo-mixcascade-redis');
    expect(pod('main-mix-3').container.args).toContain('--exit-upstream=http://a:$$(B)@c');
  });

  test('a mix is one pod; the others scale, with a budget, and have no replicas when autoscaled', () => {
    const stateless = ['infoservice', 'cert-validation', 'forwarder-captcha', 'client'];
    for (const part of stateless) {
      expect(everything.one('Deployment', part).spec).not.toHaveProperty('replicas');
      expect(everything.one('HorizontalPodAutoscaler', part).spec.maxReplicas).toBe(10);
      expect(everything.one('PodDisruptionBudget', part).spec.maxUnavailable).toBe(1);
      expect(everything.pod(part).spec.topologySpreadConstraints).toHaveLength(2);
    }
    expect(everything.all('Deployment')).toHaveLength(stateless.length);
    expect(everything.all('StatefulSet').map(({ spec }) => spec.replicas)).toEqual(Array(9).fill(1));
    expect(defaults.pod('main-mix-1').spec.terminationGracePeriodSeconds).toBeGreaterThan(25);
  });

  test.each(['demo', '1.2', `${'a'.repeat(52)}b`])('names in the release %s fit and differ', async (name) => {
    const cascades = ['x', 'y'].map((middle) => ({ name: `${'c'.repeat(31)}${middle}${'c'.repeat(31)}` }));
    const release = await render({ ...EVERYTHING, cascades }, { release: name });
    expectSound(release);
    for (const { metadata } of release.objects)
      expect(metadata.name).toMatch(/^[a-z][a-z0-9-]{0,50}[a-z0-9]$/);
    for (const { kind, metadata, spec } of release.objects.filter((object) => object.spec?.selector)) {
      expect(JSON.stringify(spec.selector)).not.toMatch(/version|chart/);
      if (metadata.labels['app.kubernetes.io/component'] === 'metrics') continue;
      expect([kind, release.pods.filter((pod) => selects(spec.selector, pod)).length]).toEqual([kind, 1]);
    }
  });
});

describe('keys', () => {
  const keySecretsOf = ({ spec }) => (spec.volumes ?? []).flatMap(({ secret }) => secret?.secretName ?? []);

  test('each pod mounts only its own, and the Job may touch only what it fills', () => {
    for (const pod of everything.pods) {
      expect(keySecretsOf(pod).filter((name) => name !== `${pod.owner.metadata.name}-key`)).toEqual([]);
    }
    const planned = plan.parse(flagsOf(everything.pod('keys')).plan);
    const leaves = planned.leaves.map(({ secret }) => secret);
    expect(leaves.sort()).toEqual(everything.pods.flatMap(keySecretsOf).sort());
    const { rules } = everything.one('Role', 'keys');
    expect(rules.map(({ verbs, resourceNames }) => [verbs.join(), new Set(resourceNames)])).toEqual([
      ['get,patch', new Set([planned.authoritySecret, ...leaves, ...planned.passwordSecrets])],
      ['get,patch', new Set([planned.rootsConfigMap])],
    ]);
    expect(everything.all('Secret')).toHaveLength(rules[0].resourceNames.length);
  });

  test('cert-manager keeps the key when it renews, and the Job is left with the passwords', async () => {
    const values = parse(example('cert-manager.yaml').replace("operatorPin: ''", `operatorPin: ${PIN}`));
    const release = await render({
      ...values,
      trust: ROOTS,
      certValidation: { hosts: ['::1', 'a.example'] },
    });
    expectSound(release);
    const certificates = release.all('Certificate').map(({ spec }) => spec);
    expect(certificates.map(({ secretName }) => secretName).sort()).toEqual(
      release.pods.flatMap(keySecretsOf).sort(),
    );
    expect(certificates.map(({ privateKey }) => privateKey.rotationPolicy)).toEqual(Array(6).fill('Never'));
    expect(release.one('Certificate', 'cert-validation').spec.ipAddresses).toEqual(['::1']);
    expect(plan.parse(flagsOf(release.pod('keys')).plan).leaves).toEqual([]);
  });

  test('with existing Secrets for everything there is no Job and no role', async () => {
    const release = await render({
      ...EXTERNAL,
      cascades: [{ name: 'main', existingSecrets: ['a', 'b', 'c'] }],
      infoservice: { existingSecret: 'd' },
      certValidation: { existingSecret: 'e' },
      forwarderCaptcha: { existingSecret: 'f', distributionKeySecret: 'g' },
      keys: { operatorPin: PIN },
      trust: { existingConfigMap: 'roots' },
    });
    expectSound(release);
    expect(['Job', 'CronJob', 'Role', 'Secret', 'ConfigMap'].flatMap(release.all)).toEqual([]);
    expect([1, 2, 3].flatMap((n) => keySecretsOf(release.pod(`main-mix-${n}`)))).toEqual(['a', 'b', 'c']);
    expect(flagsOf(release.pod('main-mix-2'))).toMatchObject({ 'previous-pin': PIN, 'next-pin': PIN });
  });

  test('a backup holds nothing that other values or a later chart would change', async () => {
    const backedUp = ({ objects }) =>
      objects.filter(
        ({ kind, metadata }) =>
          /Secret|ConfigMap/.test(kind) && metadata.labels['app.kubernetes.io/component'] === 'keys',
      );
    expect(backedUp(defaults)).toHaveLength(11);
    const later = await render({ trust: ROOTS }, { chart: laterChart(cleanup) });
    expect(later.one('Service', 'redis').metadata).not.toEqual(defaults.one('Service', 'redis').metadata);
    expect(backedUp(later)).toEqual(backedUp(defaults));
  });

  test('a new root or CRL restarts no pod', async () => {
    const given = await render({ trust: { ...ROOTS, unclassed: `\ufeff${PEM}` } });
    expect(given.one('ConfigMap', 'trust').data['unclassed.pem']).toBe(`\ufeff${PEM}`);
    expect(given.pods).toEqual(defaults.pods);
  });
});

describe('the network', () => {
  function mayReach(policy, address) {
    const ip = ipaddr.parse(address);
    const holds = (range) =>
      range.includes(':') === address.includes(':') && ip.match(ipaddr.parseCIDR(range));
    const peers = policy.spec.egress.flatMap(({ to = [{ ipBlock: { cidr: '0.0.0.0/0' } }] }) => to);
    return peers.some(({ ipBlock }) => ipBlock && holds(ipBlock.cidr) && !ipBlock.except?.some(holds));
  }

  test.each([
    ['10.0.0.1', false],
    ['10.7.0.1', true],
    ['34.118.224.1', false],
    ['100.64.0.1', false],
    ['169.254.1.1', false],
    ['172.31.0.1', false],
    ['192.168.0.1', false],
    ['198.51.100.1', false],
    ['fd00::1', false],
    ['fe80::1', false],
    ['64:ff9b::a00:1', false],
    ['2001:db8:1::1', false],
    ['2001:db8:2::1', true],
    ['203.0.113.1', true],
  ])("the exit's policy lets it reach %s: %s", (address, allowed) => {
    expect(mayReach(everything.one('NetworkPolicy', 'z-rich-1-mix-2'), address)).toBe(allowed);
  });

  test('only the exit and the captcha reach the Internet', () => {
    const open = defaults
      .all('NetworkPolicy')
      .filter((policy) => policy.spec.egress && mayReach(policy, '203.0.113.1'));
    expect(namesOf(open).sort()).toEqual(['forwarder-captcha', 'keys', 'main-mix-3', 'main-test']);
  });

  test("callers' addresses survive where limits need them, and no Service publishes metrics", async () => {
    const { one } = await render({ infoservice: { service: { type: 'LoadBalancer' } } });
    expect(one('Service', 'infoservice').spec.externalTrafficPolicy).toBe('Local');
    const outward = everything.all('Service').filter(({ spec }) => /NodePort|LoadBalancer/.test(spec.type));
    expect(outward.map(({ spec }) => spec.externalTrafficPolicy)).toEqual(['Local', 'Local']);
    expect(outward.flatMap(({ spec }) => spec.ports.map(({ port }) => port))).toEqual([443, 6560, 25, 6561]);
  });
});

describe('bad values are named', () => {
  const cascade = (fields) => ({ cascades: [{ name: 'a', ...fields }] });
  test.each([
    [{ image: {} }, 'Set image.repository'],
    [{ infoservice: { replicas: 3 } }, 'replicas'],
    [cascade({ mixes: 6 }), 'mixes'],
    [cascade({ exit: { allowPort: [80] } }), 'allowPort'],
    [cascade({ position: 4 }), 'has 3 mixes, so no position 4'],
    [cascade({ position: 1, exit: { allowPorts: [80] } }), 'exit does not apply to mix 1 of 3'],
    [cascade({ position: 2, next: { pins: ['abc'] } }), 'pins'],
    [cascade({ position: 1, next: { address: 'a:1', pins: [PIN] } }), "needs the other operators' roots"],
    [cascade({ next: { address: 'a:1' } }), 'need a position'],
    [cascade({ existingSecrets: ['a', 'b', 'c'] }), 'Set keys.operatorPin'],
    [{ ...cascade({ existingSecrets: ['a'] }), keys: { operatorPin: PIN } }, 'needs 3 existingSecrets'],
    [{ cascades: [{ name: 'A b' }, { name: 'a-b' }] }, 'must differ'],
    [{ mix: { settings: { 'exit-upstream': '' } } }, 'settings.exit-upstream of main-mix-1 is empty'],
    [cascade({ settings: { 'exit-dns-servers': [] } }), 'settings.exit-dns-servers of a-mix-1 is empty'],
    [{ infoservice: { settings: { neighbour: ['', ' '] } } }, 'settings.neighbour of infoservice is empty'],
    [{ infoservice: { enabled: false } }, 'could be found by no client'],
    [{ infoservice: { existingSecret: 'a' }, forwarderCaptcha: { enabled: false } }, 'trust.infoservice'],
    [{ mix: { enabled: false } }, 'infoservice needs a root in trust.mix'],
    [{ certValidation: { enabled: false } }, 'set certValidation.address'],
    [{ redis: { enabled: false } }, 'share their entries through Redis'],
    [{ redis: { url: 'redis://:secret@host' } }, 'redis.url holds a password'],
    [{ forwarderCaptcha: { ingress: { enabled: true, host: 'a' } } }, 'all users would count as one'],
    [{ infoservice: { ingress: { enabled: true } } }, 'needs ingress.host'],
    [{ trust: { mix: 'roots.pem' } }, '--set-file trust.mix=FILE'],
    [{ trust: { mix: `${PEM}-----BEGIN PRIVATE KEY-----` } }, 'holds a private key'],
  ])('%j', async (values, message) => {
    await expect(renderText(values)).rejects.toThrow(message);
  });
});
