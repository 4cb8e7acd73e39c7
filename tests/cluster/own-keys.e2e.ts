import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readCertificates } from '#libs/pki/formats';
import { Cleanup, MAIN } from '../support/processes';
import { createNamespace, inTime, run, startServerPod } from './cluster';

const cleanup = new Cleanup();
afterAll(() => cleanup.run());

test("a release runs on a team's own keys, Redis and NATS, with no Job", async () => {
  const [place, cwd] = [await createNamespace(cleanup, 'own'), cleanup.folder()];
  const pki = (line) => run(process.execPath, [MAIN, 'pki', ...line.split(' ')], { cwd });
  const kubectl = (line) => place.kubectl(line.split(' '), { cwd });
  const classes = { mix: ['first', 'last'], infoservice: ['directory'], tls: ['validation'] };
  const trust = {};
  for (const [name, leaves] of Object.entries(classes)) {
    await pki(`root ${name}-root`);
    await pki(`operator ${name}-operator --issuer ${name}-root`);
    trust[name] = readFileSync(join(cwd, `${name}-root.crt`), 'utf8');
    for (const leaf of leaves) {
      await pki(`leaf ${leaf} --issuer ${name}-operator --host ${place.host('cert-validation')}`);
      await kubectl(`create secret tls ${leaf} --key=${leaf}.key --cert=${leaf}.crt`);
    }
  }
  const [operator] = readCertificates(readFileSync(join(cwd, 'mix-operator.crt')));
  await kubectl('create secret generic servers --from-literal=redis=one\n --from-literal=nats=two');
  const [redis, nats] = await Promise.all([
    startServerPod(place, 'redis', 'redis-server --port 7000 --requirepass one'.split(' '), 7000),
    startServerPod(place, 'nats', 'nats-server --auth two'.split(' '), 4222),
  ]);

  await place.deploy({
    cascades: [{ name: 'Zürich 2', mixes: 2, strategy: 'pool', existingSecrets: classes.mix }],
    infoservice: { existingSecret: 'directory' },
    certValidation: { existingSecret: 'validation', replicaCount: 1 },
    forwarderCaptcha: { enabled: false },
    redis: { url: `redis://${redis}:7000`, existingSecret: 'servers', passwordKey: 'redis' },
    nats: { url: `nats://${nats}`, existingSecret: 'servers', passwordKey: 'nats' },
    keys: { operatorPin: operator.keyFingerprint.toString('hex') },
    trust,
    ipv6: true,
  });
  await place.test();
  await inTime(async () =>
    /connected to NATS/.test(await kubectl('logs deploy/demo-mixcascade-infoservice')),
  );
  expect(await kubectl('get jobs,cronjobs,roles -o name')).toBe('');
});
