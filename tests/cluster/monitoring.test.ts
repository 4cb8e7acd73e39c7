import { join } from 'node:path';
import { Cleanup, startService } from '../support/processes';
import { TestPki, writeIdentity } from '../support/pki';
import { EVERYTHING, render } from './render';

const cleanup = new Cleanup();
afterAll(() => cleanup.run());

/** The names of the series that the running services declare. */
async function servedMetrics() {
  const [pki, folder] = [new TestPki(), cleanup.folder()];
  const trust = join(folder, 'trust');
  const identity = (name) => {
    const { key, cert } = writeIdentity(folder, name, pki.leaf(name));
    return `--key ${key} --cert ${cert}`;
  };
  const neighbour = `--previous 127.0.0.1:1 --previous-pin ${'0'.repeat(64)}`;
  const commands = [
    `mix ${identity('mix')} --trust ${trust} --cascade-name a --position 3 --link-listen 0 ${neighbour}`,
    `infoservice ${identity('infoservice')} --cert-validation VALIDATION --grpc-listen 0 --web-listen 0`,
    'forwarder-captcha --grpc-listen 0 --web-listen 0',
  ];
  pki.writeTrust(trust);
  const start = (command) => startService(cleanup, [...command.split(' '), '--health-listen', '0']);
  const validation = await start(`cert-validation --trust ${trust} --grpc-listen 0`);
  const others = commands.map((command) => start(command.replace('VALIDATION', validation.listening.grpc)));
  const names = new Set(['up']);
  for (const { listening } of [validation, ...(await Promise.all(others))]) {
    const text = await (await fetch(`http://${listening.health}/metrics`)).text();
    for (const [, name, type] of text.matchAll(/^# TYPE (\S+) (\S+)/gm)) {
      for (const suffix of type === 'histogram' ? ['_bucket', '_sum', '_count'] : [''])
        names.add(name + suffix);
    }
  }
  return names;
}

test("the alerts and the dashboard use only the services' metrics, and only this release's", async () => {
  const [served, { one }] = await Promise.all([
    servedMetrics(),
    render({ ...EVERYTHING, keys: { days: 30 } }),
  ]);
  const alerts = one('PrometheusRule', 'alerts').spec.groups[0].rules.map(({ expr }) => expr);
  const { panels } = JSON.parse(one('ConfigMap', 'dashboard').data['mixcascade.json']);
  const plots = panels.flatMap(({ targets = [] }) => targets.map(({ expr }) => expr));
  expect(Math.min(alerts.length, plots.length)).toBeGreaterThan(8);

  for (const expression of [...alerts, ...plots]) {
    const names = [...expression.matchAll(/(\w+)\{/g)].map(([, name]) => name);
    expect(names).not.toEqual([]);
    expect(names.filter((name) => !served.has(name))).toEqual([]);
  }
  for (const [matchers] of alerts.join().matchAll(/\{.*?\}/g)) {
    expect(matchers).toContain(`namespace="team",job="${one('Service', 'metrics').metadata.name}"`);
  }
  expect(alerts.join()).toContain('time() < 120 * 3600');
});
