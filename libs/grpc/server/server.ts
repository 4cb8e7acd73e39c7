// gRPC for callers who may be hostile. The sockets and TLS are ours and not grpc-js's, which bounds neither
// handshakes nor connections, and cannot take a renewed certificate.
import type { Socket } from 'node:net';
import { createServer, type SecureContextOptions } from 'node:tls';
import {
  Server,
  ServerCredentials,
  type ServiceDefinition,
  type UntypedServiceImplementation,
} from '@grpc/grpc-js';
import { messageOf } from '#libs/input';
import { openDoor } from '#libs/listener';
import type { Address, IpAddress, IpRange } from '#libs/net';
import { type Identity, tlsIdentity } from '#libs/pki/formats';
import type { Logger } from '#libs/telemetry';
import { CallGuard, type CallLimits } from './call-guard';
import { addStandardServices, stopGrpc } from './standard-services';

const HANDSHAKE_TIMEOUT_MS = 5000;
const IDLE_TIMEOUT_MS = 30_000;
const STOP_GRACE_MS = 5000;
const MAX_CALLS_PER_CONNECTION = 32;
/** grpc-js varies each connection's age by up to a tenth. */
const MAX_AGE_FACTOR = 1.1;

export interface GrpcService {
  /** With its package. */
  readonly name: string;
  readonly definition: ServiceDefinition;
  readonly implementation: UntypedServiceImplementation;
}

export interface GrpcListenerOptions {
  readonly address: Address;
  /** Without one there is no TLS, which a proxy in front must then add. */
  readonly identity: { readonly current: Identity } | undefined;
  /** The peers that start each connection with a PROXY header. */
  readonly proxies: readonly IpRange[];
  readonly maxConnections: number;
  readonly maxRequestBytes: number;
  readonly callLimits: CallLimits;
  /** At this age a caller is asked to connect anew. It is cut off `graceMs` later. */
  readonly connectionAgeMs: number;
  readonly graceMs: number;
  readonly log: Logger;
}

export interface GrpcListener {
  readonly address: Address;
  /** Who opened the call's connection. Undefined once that has closed. */
  sourceOf(call: { getPeer(): string }): IpAddress | undefined;
  setServing(serving: boolean): void;
  /** Lets calls in progress finish within a bound. It may be called more than once. */
  stop(): Promise<void>;
}

/** Serves one service on `--grpc-listen`, with health checking and reflection. */
export async function startGrpcListener(
  service: GrpcService,
  options: GrpcListenerOptions,
): Promise<GrpcListener> {
  const { address, identity, proxies, maxConnections, connectionAgeMs, graceMs, log } = options;
  const guard = new CallGuard(options.callLimits);
  const server = new Server({
    interceptors: [guard.interceptor],
    'grpc.max_receive_message_length': options.maxRequestBytes,
    'grpc.max_concurrent_streams': MAX_CALLS_PER_CONNECTION,
    'grpc.max_connection_age_ms': connectionAgeMs,
    'grpc.max_connection_idle_ms': IDLE_TIMEOUT_MS,
    'grpc.enable_channelz': 0,
  });
  server.addService(service.definition, service.implementation);
  const setServing = addStandardServices(server, [service.name]);
  const injector = server.createConnectionInjector(ServerCredentials.createInsecure());
  const inject = (socket: Socket): void => {
    guard.watch(socket);
    injector.injectConnection(socket);
  };
  const door = await openDoor({
    address,
    flag: '--grpc-listen',
    proxies,
    maxConnections,
    // grpc-js's own grace ends the session, but leaves the socket to a peer that does not read.
    lifetimeMs: connectionAgeMs * MAX_AGE_FACTOR + graceMs,
    onConnection: identity === undefined ? inject : withTls(identity, log, inject),
  });

  let stopped: Promise<void> | undefined;
  return {
    address: door.address,
    sourceOf: (call) => door.sourceOf(call.getPeer()),
    setServing,
    stop(): Promise<void> {
      door.stopListening();
      return (stopped ??= stopGrpc(server, STOP_GRACE_MS).then(() => door.dropAll()));
    },
  };
}

/** Each connection gets the certificate that is current when it starts. */
function withTls(
  identity: { readonly current: Identity },
  log: Logger,
  next: (socket: Socket) => void,
): (socket: Socket) => void {
  let offered = identity.current;
  const context = (): SecureContextOptions => ({ ...tlsIdentity(offered), minVersion: 'TLSv1.3' });
  const tls = createServer({ ...context(), ALPNProtocols: ['h2'], handshakeTimeout: HANDSHAKE_TIMEOUT_MS })
    .on('tlsClientError', (_error, socket) => socket.destroy())
    .on('secureConnection', (socket) => next(socket.on('error', () => undefined)));
  return (socket) => {
    if (offered !== identity.current) {
      offered = identity.current;
      try {
        tls.setSecureContext(context());
      } catch (error) {
        log.error({ cause: messageOf(error) }, 'TLS refuses the new certificate; the last one stays');
      }
    }
    tls.emit('connection', socket);
  };
}
