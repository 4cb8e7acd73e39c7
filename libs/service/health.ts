import type { Registry } from 'prom-client';
import { type HttpServer, send, startHttpServer, targetOf, TEXT_TYPE } from '#libs/http';
import type { Address } from '#libs/net';
import type { Logger } from '#libs/telemetry';

/** Probes and scrapers are few. */
const MAX_CONNECTIONS = 256;

/** Serves `/healthz`, `/readyz` and `/metrics`. `whyNotReady` gives undefined while the service is ready. */
export function startHealthServer(
  address: Address,
  { log, metrics }: { log: Logger; metrics: Registry },
  whyNotReady: () => string | undefined,
): Promise<HttpServer> {
  const options = { flag: '--health-listen', log, maxConnections: MAX_CONNECTIONS };
  return startHttpServer(address, options, async (request, response) => {
    const { path } = targetOf(request);
    if (request.method !== 'GET' && request.method !== 'HEAD') {
      send(response, 405, TEXT_TYPE, 'only GET and HEAD\n', { allow: 'GET, HEAD' });
    } else if (path === '/healthz') {
      send(response, 200, TEXT_TYPE, 'ok\n');
    } else if (path === '/readyz') {
      const cause = whyNotReady();
      send(response, cause === undefined ? 200 : 503, TEXT_TYPE, `${cause ?? 'ready'}\n`);
    } else if (path === '/metrics') {
      send(response, 200, metrics.contentType, await metrics.metrics());
    } else {
      send(response, 404, TEXT_TYPE, 'try /healthz, /readyz or /metrics\n');
    }
  });
}
