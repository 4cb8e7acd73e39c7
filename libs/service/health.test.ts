import { Registry } from 'prom-client';
import { addGauge, silentLogger } from '#libs/telemetry';
import { Cleanup } from '#tests/support/processes';
import { startHealthServer } from './health';

const cleanup = new Cleanup();
afterEach(() => cleanup.run());

test('it tells life, readiness and metrics, and outlasts a metric that fails', async () => {
  const metrics = new Registry();
  const state = { cause: 'starting', read: () => 7 };
  addGauge(metrics, 'seven', 'Seven', () => state.read());
  const context = { log: silentLogger(), metrics };
  const server = await startHealthServer({ host: '127.0.0.1', port: 0 }, context, () => state.cause);
  cleanup.add(() => server.stop());
  const ask = async (path, method = 'GET') => {
    const response = await fetch(`http://127.0.0.1:${server.address.port}${path}`, { method });
    return `${response.status} ${await response.text()}`;
  };

  expect(await ask('/readyz')).toBe('503 starting\n');
  state.cause = undefined;
  expect(await ask('/readyz?verbose')).toBe('200 ready\n');
  expect(await ask('/metrics')).toMatch(/^200 [^]*\nseven 7\n/);
  state.read = () => JSON.parse('');
  expect(await ask('/metrics')).toMatch(/^500 /);
  expect(await ask('/healthz')).toBe('200 ok\n');
  expect(await ask('/healthz', 'POST')).toMatch(/^405 /);
  expect(await ask('/')).toMatch(/^404 /);
});
