import { Server, ServerCredentials } from '@grpc/grpc-js';
import { Counter, Gauge } from 'prom-client';
import { addStandardServices, CallGuard, stopGrpc } from '#libs/grpc/server';
import { InputError, type Watched, type WatchHandlers } from '#libs/input';
import { isLoopback, listen } from '#libs/net';
import { type Identity, watchIdentity } from '#libs/pki/formats';
import { type TrustStore, watchTrustStore } from '#libs/pki/trust';
import { MAX_INPUT_BYTES } from '#libs/pki/x509';
import { type RunningService, type ServiceContext, startWithUndo, type Undo } from '#libs/service';
import { flagName, forSetting } from '#libs/settings';
import { Listener } from './client-certificates';
import { createHandlers } from './handlers';
import type { CertValidationSettings } from './settings';
import { rawService, SERVICE_NAME } from './wire';

const MAX_CALLS_PER_CONNECTION = 256;
const MAX_OPEN_CALLS = 10_000;
const MAX_HELD_BYTES = 8 * MAX_INPUT_BYTES;
const MAX_IDLE_MS = 5 * 60_000;
const STOP_GRACE_MS = 5000;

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
  const started: { listener?: Listener } = {};
  const trust = await follow<TrustStore>('trust', (handlers) => watchTrustStore(settings.trust, handlers));
  const clientTrust =
    settings.clientTrust.length === 0
      ? undefined
      : await follow<TrustStore>(
          'clientTrust',
          (handlers) => watchTrustStore(settings.clientTrust, handlers),
          () => started.listener?.recheckCallers(),
        );
  if (clientTrust?.current.roots().length === 0) {
    throw new InputError(
      "--client-trust: it has no root outside the classes' folders, so it would admit nobody",
    );
  }
  const identity =
    key === undefined || cert === undefined
      ? undefined
      : await follow<Identity>(
          'key',
          (handlers) => watchIdentity(key, cert, handlers),
          (renewed) => started.listener?.useIdentity(renewed),
        );

  const guard = new CallGuard({
    timeoutMs: requestTimeout,
    tooSlow: 'the call took longer than --request-timeout',
    maxHeldBytes: MAX_HELD_BYTES,
    maxOpenCalls: MAX_OPEN_CALLS,
  });
  const server = new Server({
    interceptors: [guard.interceptor],
    'grpc.enable_channelz': 0,
    'grpc.max_receive_message_length': MAX_INPUT_BYTES,
    'grpc.max_concurrent_streams': MAX_CALLS_PER_CONNECTION,
    'grpc.max_connection_idle_ms': MAX_IDLE_MS,
    'grpc.keepalive_time_ms': requestTimeout,
    'grpc.keepalive_timeout_ms': requestTimeout,
  });
  undo(() => server.forceShutdown());
  const handlers = createHandlers(() => ({ store: trust.current, allowRequestRoots }), context);
  server.addService(rawService, handlers);
  const setServing = addStandardServices(server, [SERVICE_NAME]);
  const injector = server.createConnectionInjector(ServerCredentials.createInsecure());

  const refusals = new Counter({
    name: 'mixcascade_cert_validation_refused_callers_total',
    help: "Connections closed because of the caller's certificate, by code",
    labelNames: ['code'],
    registers: [context.metrics],
  });
  const listener = new Listener({
    identity: identity?.current,
    clientTrust,
    handshakeTimeoutMs: requestTimeout,
    onRefusal: (code) => refusals.inc({ code }),
    onConnection(socket) {
      guard.watch(socket);
      injector.injectConnection(socket);
    },
  });
  started.listener = listener;
  undo(() => listener.cutOff());
  undo(() => listener.stopAccepting());
  const grpc = await listen(listener.server, settings.grpcListen, '--grpc-listen');
  listener.server.on('error', (error) =>
    context.log.warn({ cause: error.message }, 'cannot accept a connection'),
  );
  setServing(true);

  return {
    addresses: { grpc },
    whyNotReady: () => undefined,
    async stop() {
      setServing(false);
      listener.stopAccepting();
      await stopGrpc(server, STOP_GRACE_MS);
    },
  };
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
    const watched = await forSetting(key, () =>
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
