import { createServer, type ServerResponse } from 'node:http';
import type { Registry } from 'prom-client';
import { type Address, listen } from './address';

/** Probes and scrapers are few and quick, so anything slower or more numerous is cut off. */
const REQUEST_TIMEOUT_MS = 5000;
const MAX_CONNECTIONS = 256;

export interface HealthServer {
  readonly address: Address;
  close(): void;
}

/** Serves `/healthz`, `/readyz` and `/metrics`. `whyNotReady` gives undefined while the service is ready. */
export async function startHealthServer(
  address: Address,
  metrics: Registry,
  whyNotReady: () => string | undefined,
): Promise<HealthServer> {
  const limits = { requestTimeout: REQUEST_TIMEOUT_MS, connectionsCheckingInterval: 1000 };
  const server = createServer(limits, (request, response) => {
    const route = request.url?.split('?')[0];
    if (request.method !== 'GET' && request.method !== 'HEAD') {
      answer(response.setHeader('allow', 'GET, HEAD'), 405, 'only GET and HEAD\n');
    } else if (route === '/healthz') {
      answer(response, 200, 'ok\n');
    } else if (route === '/readyz') {
      const cause = whyNotReady();
      answer(response, cause === undefined ? 200 : 503, `${cause ?? 'ready'}\n`);
    } else if (route === '/metrics') {
      metrics.metrics().then(
        (body) => answer(response, 200, body, metrics.contentType),
        () => answer(response, 500, 'the metrics could not be collected\n'),
      );
    } else {
      answer(response, 404, 'try /healthz, /readyz or /metrics\n');
    }
  });
  server.maxConnections = MAX_CONNECTIONS;
  server.timeout = 2 * REQUEST_TIMEOUT_MS;
  return {
    address: await listen(server, address, '--health-listen'),
    close(): void {
      server.close();
      server.closeAllConnections();
    },
  };
}

function answer(response: ServerResponse, status: number, body: string, type?: string): void {
  response.writeHead(status, {
    'content-type': type ?? 'text/plain; charset=utf-8',
    'x-content-type-options': 'nosniff',
  });
  response.end(body);
}
