// The guide for three operators, with its example values. Node ports and Service names stand in for load
// balancers and public names.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { Cleanup } from '../support/processes';
import { createNamespace, download, fetchTrust, inTime, startClient, startOrigin, WAIT } from './cluster';
import { ROOT } from './images';

const cleanup = new Cleanup();
afterAll(() => cleanup.run());

test('three releases of one mix each make one cascade, and share no key', async () => {
  const origin = await startOrigin(cleanup);
  const operators = await Promise.all(
    ['alpha', 'beta', 'gamma'].map(async (name) => {
      const example = readFileSync(join(ROOT, `deploy/examples/${name}.yaml`), 'utf8');
      const values = parse(example.replaceAll('LoadBalancer', 'NodePort'));
      const place = await createNamespace(cleanup, name);
      expect(await place.deploy(values)).toContain('has its key, but no pod until');
      return { ...place, values, roots: await place.published() };
    }),
  );
  const [alpha, , gamma] = operators;
  const inNamespace = ({ namespace }) => ({
    namespaceSelector: { matchLabels: { 'kubernetes.io/metadata.name': namespace } },
  });
  alpha.values.cascades[0].entry.addresses = [await alpha.nodePort('alps-entry', 'entry')];
  gamma.values.cascades[0].exit = { allowPorts: [8000], privateRanges: [`${origin}/32`] };

  await Promise.all(
    operators.map(({ values, deploy }, index) => {
      const [cascade] = values.cascades;
      for (const [side, at] of Object.entries({ previous: index - 1, next: index + 1 })) {
        if (cascade[side] === undefined) continue;
        const { host, roots } = operators[at];
        cascade[side] = { address: `${host(`alps-mix-${at + 1}`)}:6545`, pins: [roots['operator-pin']] };
      }
      const ports = [6543, 6544, 6545].map((port) => ({ port }));
      cascade.extraEgress = [{ to: operators.map(inNamespace), ports }];
      const others = operators.filter((_, other) => other !== index);
      const [mix, infoservice] = ['others.pem', 'alpha.pem'].map((name) => join(cleanup.folder(), name));
      writeFileSync(mix, others.map(({ roots }) => roots['mix.pem']).join(''));
      writeFileSync(infoservice, alpha.roots['infoservice.pem']);
      if (index > 0) values.externalInfoservices = [`${alpha.host('infoservice')}:6543`];
      return deploy(values, [...WAIT, `--set-file=trust.mix=${mix},trust.infoservice=${infoservice}`]);
    }),
  );

  await Promise.all(operators.map((operator) => operator.test()));
  const infoservice = await alpha.nodePort('infoservice', 'grpc');
  const trust = await fetchTrust(cleanup, operators);
  const proxy = await startClient(cleanup, [
    '--trust',
    trust,
    '--infoservice',
    infoservice,
    '--min-operators=3',
  ]);
  await inTime(() => download(cleanup, proxy, origin));
  const { items } = await gamma.get('pods', '--field-selector=status.phase=Running');
  expect(items.map(({ metadata }) => metadata.name)).toEqual(['demo-mixcascade-alps-mix-3-0']);
  expect(new Set(operators.map(({ roots }) => roots['mix.pem'])).size).toBe(3);
});
