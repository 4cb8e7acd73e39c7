import { Announcer } from '#libs/infoservice-client';
import { explaining } from '#libs/input';
import { watchIdentity } from '#libs/pki/formats';
import { watchTrustStore } from '#libs/pki/trust';
import type { RunningService, ServiceContext } from '#libs/service';
import { startAdminServer } from './admin/server';
import { descriptorWriter } from './cascade/descriptor-writer';
import { MixMetrics } from './metrics';
import { Mix } from './mix';
import { checkPosition, type MixSettings } from './settings';

/** A mix with what surrounds it: its files, its InfoServices and its admin socket. */
export async function startMix(
  settings: MixSettings,
  { log, metrics: registry }: ServiceContext,
): Promise<RunningService> {
  checkPosition(settings);
  const { descriptorOut, adminSocket, position } = settings;
  let recheck = (): void => undefined;
  const handlers = (what: string): { onChange: () => void; onError: (error: Error) => void } => ({
    onChange() {
      log.info(`the ${what} has changed`);
      recheck();
    },
    onError: ({ message }) =>
      log.error({ cause: message }, `the ${what} cannot be read; the last good one stays`),
  });
  const identity = await explaining('--key', () =>
    watchIdentity(settings.key, settings.cert, handlers('identity')),
  );
  const trust = await explaining('--trust', () => watchTrustStore(settings.trust, handlers('trust store')));
  const writeDescriptor =
    descriptorOut === undefined
      ? undefined
      : await explaining('--descriptor-out', () => descriptorWriter(descriptorOut, log));

  const metrics = new MixMetrics(registry);
  const counters = (): { users: number; cellsMixed: number } => ({
    users: mix.gauges().users,
    cellsMixed: metrics.cellsMixed,
  });
  const announcer = new Announcer({ addresses: settings.infoservice, identity, trust, log, counters });
  const mix: Mix = new Mix({
    ...{ settings, metrics, log },
    credentials: { identity, trust },
    onStanding({ statement, cascade, draining }, renewed) {
      if (cascade !== undefined && renewed) writeDescriptor?.(cascade.signed);
      const exitAddresses = position === settings.mixes ? settings.exitAddress : [];
      announcer.update(
        draining ? {} : { statement, cascade: position === 1 ? cascade : undefined, exitAddresses },
      );
    },
  });
  recheck = () => mix.recheck();
  metrics.observe(() => mix.gauges());
  const admin =
    adminSocket === undefined
      ? undefined
      : await explaining('--admin-socket', () => startAdminServer(adminSocket, mix));
  const addresses = await mix.start().catch((error: unknown) => {
    admin?.close();
    throw error;
  });
  return {
    addresses,
    whyNotReady: () => mix.whyNotReady(),
    async stop() {
      await Promise.all([mix.stop(settings.drainTimeout), announcer.stop()]);
      for (const part of [admin, identity, trust]) part?.close();
    },
  };
}
