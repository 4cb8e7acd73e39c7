import { servedMetrics } from '../support/metrics';
import { Cleanup } from '../support/processes';
import { EVERYTHING, render } from './render';

const cleanup = new Cleanup();
afterAll(() => cleanup.run());

test("the alerts and the dashboard use only the services' metrics, and only this release's", async () => {
  const [served, { one }] = await Promise.all([
    servedMetrics(cleanup),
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
