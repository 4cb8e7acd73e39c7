import { collectDefaultMetrics, Registry } from 'prom-client';
import { type Address, formatAddress } from '#libs/net';
import type { SettingsOf } from '#libs/settings';
import { createLogger, type Logger } from '#libs/telemetry';
import { startHealthServer } from './health';
import type { serviceSettings } from './settings';
import { stopRequested } from './shutdown';

export interface ServiceContext {
  readonly log: Logger;
  readonly metrics: Registry;
}

export interface RunningService {
  /** What the service listens on, by the name of the listener, with real ports. */
  readonly addresses: Readonly<Partial<Record<string, Address>>>;
  /** Undefined while the service can do its job. */
  whyNotReady(): string | undefined;
  /** Finishes the work in hand, within a bound, and frees everything. */
  stop(): Promise<void>;
}

/** prom-client samples the event loop's delay every 10 ms by default, which shows on an idle process. */
const EVENT_LOOP_SAMPLE_MS = 100;

/** Runs a service as this process's job: logs, metrics and health around it, until a signal ends it. */
export async function runService(
  name: string,
  settings: SettingsOf<typeof serviceSettings>,
  start: (context: ServiceContext) => Promise<RunningService>,
): Promise<void> {
  const stopping = stopRequested();
  const log = createLogger(name, settings.logLevel);
  const metrics = new Registry();
  collectDefaultMetrics({ register: metrics, eventLoopMonitoringPrecision: EVENT_LOOP_SAMPLE_MS });

  let whyNotReady = (): string | undefined => 'starting';
  const health =
    settings.healthListen &&
    (await startHealthServer(settings.healthListen, { log, metrics }, () => whyNotReady()));
  try {
    const service = await start({ log, metrics });
    whyNotReady = () => service.whyNotReady();
    const listeners = Object.entries({ ...service.addresses, health: health?.address });
    const listening = listeners.flatMap(([key, address]) => (address ? [[key, formatAddress(address)]] : []));
    log.info({ listening: Object.fromEntries(listening) as unknown }, 'started');

    log.info({ cause: await stopping }, 'stopping');
    whyNotReady = () => 'stopping';
    await service.stop();
    log.info('stopped');
  } finally {
    // A scraper's idle connection is no reason for the process to wait.
    void health?.stop();
  }
}
