import { createSecureContext } from 'node:tls';
import { Counter, Gauge } from 'prom-client';
import { startGrpcListener } from '#libs/grpc/server';
import { explaining, InputError, type Watched, type WatchHandlers } from '#libs/input';
import { isLoopback } from '#libs/net';
import { type Identity, tlsIdentity, watchIdentity } from '#libs/pki/formats';
import { type TrustStore, watchTrustStore } from '#libs/pki/trust';
import { MAX_INPUT_BYTES } from '#libs/pki/x509';
import { type RunningService, type ServiceContext, startWithUndo, type Undo } from '#libs/service';
import { flagName } from '#libs/settings';
import { ClientCertificates } from './client-certificates';
import { createHandlers } from './handlers';
import type { CertValidationSettings } from './settings';
import { rawService, SERVICE_NAME } from './wire';

const MAX_CONNECTIONS = 1024;
const MAX_CALLS_PER_CONNECTION = 256;
const MAX_IDLE_MS = 5 * 60_000;
const CALL_LIMITS = {
  tooSlow: 'the call took longer than --request-timeout',
  maxHeldBytes: 8 * MAX_INPUT_BYTES,
  maxOpenCalls: 10_000,
};

/** Its one address is `grpc`. */
export async function startCertValidation(
  settings: CertValidationSettings,
  context: ServiceContext,
): Promise<RunningService> {
  requireSoundTls(settings);
  return startWithUndo((undo) => start(settings, context, undo));
}

async function start(
  settings: CertValidationSettings,
  context: ServiceContext,
  undo: Undo,
): Promise<RunningService> {
  const { key, cert, requestTimeout, allowRequestRoots } = settings;
  const follow = follower(context, undo);
  const trust = await follow<TrustStore>('trust', (handlers) => watchTrustStore(settings.trust, handlers));
  const refusals = new Counter({
    name: 'mixcascade_cert_validation_refused_callers_total',
    help: "Connections closed because of the caller's certificate, by code",
    labelNames: ['code'],
    registers: [context.metrics],
  });
  let callers: ClientCertificates | undefined;
  if (settings.clientTrust.length > 0) {
    const watch = watchTrustStore.bind(undefined, settings.clientTrust);
    const clientTrust = await follow<TrustStore>('clientTrust', watch, () => callers?.recheck());
    if (clientTrust.current.roots().length === 0) {
      throw new InputError(
        "--client-trust: it has no root outside the classes' folders, so it would admit nobody",
      );
    }
    callers = new ClientCertificates(clientTrust, (code) => refusals.inc({ code }));
    undo(() => callers?.stop());
  }
  const identity =
    key === undefined || cert === undefined
      ? undefined
      : await follow<Identity>('key', (handlers) => watchIdentity(key, cert, handlers), requireTlsUse);

  const implementation = createHandlers(() => ({ store: trust.current, allowRequestRoots }), context);
  const listener = await startGrpcListener(
    { name: SERVICE_NAME, definition: rawService, implementation },
    {
      ...{ address: settings.grpcListen, identity, proxies: settings.trustedProxies, log: context.log },
      tls: { minVersion: 'TLSv1.2', handshakeTimeoutMs: requestTimeout, admit: callers?.admit },
      maxConnections: MAX_CONNECTIONS,
      maxRequestBytes: MAX_INPUT_BYTES,
      callLimits: { ...CALL_LIMITS, timeoutMs: requestTimeout },
      connectionAgeMs: settings.maxConnectionAge,
      graceMs: requestTimeout,
      channelOptions: {
        'grpc.max_concurrent_streams': MAX_CALLS_PER_CONNECTION,
        'grpc.max_connection_idle_ms': MAX_IDLE_MS,
        'grpc.keepalive_time_ms': requestTimeout,
        'grpc.keepalive_timeout_ms': requestTimeout,
      },
    },
  );
  listener.setServing(true);

  return {
    addresses: { grpc: listener.address },
    whyNotReady: () => undefined,
    stop() {
      listener.setServing(false);
      return listener.stop();
    },
  };
}

/** Throws if TLS would refuse it, so that the reload is reported as failing. */
function requireTlsUse(identity: Identity): void {
  createSecureContext(tlsIdentity(identity));
}

type Follow = <T>(
  key: string,
  watch: (handlers: WatchHandlers<T>) => Promise<Watched<T>>,
  use?: (value: T) => void,
) => Promise<Watched<T>>;

/** Watches the files of a setting, and reports each reload. */
function follower({ log, metrics }: ServiceContext, undo: Undo): Follow {
  const failing = new Gauge({
    name: 'mixcascade_cert_validation_reload_failing',
    help: '1 while the files of a setting are broken and their last good state is in use',
    labelNames: ['setting'],
    registers: [metrics],
  });
  return async (key, watch, use) => {
    const setting = flagName(key).slice('--'.length);
    const watched = await explaining(flagName(key), () =>
      watch({
        onChange(value) {
          use?.(value);
          failing.set({ setting }, 0);
          log.info({ setting }, 'reloaded');
        },
        onError(error) {
          failing.set({ setting }, 1);
          log.error({ setting, cause: error.message }, 'cannot reload; keeping the last good state');
        },
      }),
    );
    failing.set({ setting }, 0);
    undo(watched.close);
    return watched;
  };
}

function requireSoundTls({
  key,
  cert,
  clientTrust,
  grpcListen,
  allowPlaintext,
}: CertValidationSettings): void {
  if ((key === undefined) !== (cert === undefined)) throw new InputError('--key and --cert go together');
  if (key !== undefined) return;
  if (clientTrust.length > 0) throw new InputError('--client-trust needs --key and --cert');
  if (isLoopback(grpcListen) || allowPlaintext) return;
  throw new InputError(
    '--grpc-listen: without TLS, anyone on the way could change a verdict; ' +
      'give --key and --cert, or --allow-plaintext',
  );
}
