// The services that an InfoService calls, and the files by which it knows them.
import { InfoServiceConnection } from '#libs/infoservice-client';
import { explaining, InputError, type Watched, type WatchHandlers } from '#libs/input';
import { formatAddress, isLoopback } from '#libs/net';
import { type Identity, watchIdentity } from '#libs/pki/formats';
import { type TrustStore, watchTrustStore } from '#libs/pki/trust';
import type { Undo } from '#libs/service';
import { flagName } from '#libs/settings';
import type { Logger } from '#libs/telemetry';
import { CertValidationClient } from '#libs/validation-client';
import type { InfoServiceSettings } from './settings';

/** Shorter than an announcer waits, so that it hears the cause. */
const VALIDATION_TIMEOUT_MS = 5000;

export interface Peers {
  readonly identity: Watched<Identity>;
  readonly certValidation: CertValidationClient;
  readonly neighbours: InfoServiceConnection[];
}

export async function openPeers(settings: InfoServiceSettings, log: Logger, undo: Undo): Promise<Peers> {
  checkTrust(settings);
  const reloading = (what: string): WatchHandlers<unknown> => ({
    onChange: () => log.info(`${what} was reloaded`),
    onError: ({ message }) =>
      log.error({ cause: message }, `${what} could not be reloaded; the last one stays`),
  });
  const watchTrust = (
    key: 'trust' | 'certValidationTrust',
    documentClass?: 'infoservice',
  ): Promise<Watched<TrustStore>> =>
    explaining(flagName(key), async () => {
      const trust = await watchTrustStore(settings[key], reloading('a trust store'));
      undo(trust.close);
      if (trust.current.roots(documentClass).length > 0) return trust;
      throw new InputError(
        `it has no root ${documentClass ? `in a subfolder "${documentClass}"` : 'without a class'}`,
      );
    });

  const identity = await watchIdentity(settings.key, settings.cert, reloading('the certificate'));
  undo(identity.close);
  const security =
    settings.certValidationTrust.length > 0
      ? { trust: await watchTrust('certValidationTrust'), identity }
      : { plaintext: true };
  const certValidation = new CertValidationClient(settings.certValidation, {
    ...security,
    timeoutMs: VALIDATION_TIMEOUT_MS,
  });
  undo(() => certValidation.close());
  if (settings.neighbour.length === 0) return { identity, certValidation, neighbours: [] };

  const trust = await watchTrust('trust', 'infoservice');
  const distinct = new Map(settings.neighbour.map((address) => [formatAddress(address), address]));
  const neighbours = [...distinct.values()].map((address) => new InfoServiceConnection(address, trust));
  return { identity, certValidation, neighbours };
}

function checkTrust(settings: InfoServiceSettings): void {
  if (settings.neighbour.length > 0 && settings.trust.length === 0) {
    throw new InputError("--neighbour needs --trust, to check the neighbours' certificates");
  }
  const { certValidation, certValidationTrust, allowPlaintext } = settings;
  if (certValidationTrust.length > 0 || isLoopback(certValidation) || allowPlaintext) return;
  throw new InputError(
    '--cert-validation: without TLS, anyone on the way could change a verdict; ' +
      'give --cert-validation-trust, or --allow-plaintext',
  );
}
