// gRPC for callers who may be hostile. The sockets and TLS are ours and not grpc-js's, which bounds neither
// handshakes nor connections, and cannot take a renewed certificate.
import type { Socket } from 'node:net';
import type { ChannelOptions, ServiceDefinition, UntypedServiceImplementation } from '@grpc/grpc-js';
import { Server, ServerCredentials } from '@grpc/grpc-js';
import { sharedByNetwork, startListener } from '#libs/listener';
import type { Address, IpAddress, IpRange } from '#libs/net';
import type { Identity } from '#libs/pki/formats';
import type { Logger } from '#libs/telemetry';
import { CallGuard, type CallLimits } from './call-guard';
import { addStandardServices, stopGrpc } from './standard-services';
import { type TlsOptions, withTls } from './tls';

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
  readonly tls?: TlsOptions;
  /** They replace the defaults for calls at once and idle connections, or add to them. */
  readonly channelOptions?: ChannelOptions;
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
    ...options.channelOptions,
  });
  server.addService(service.definition, service.implementation);
  const setServing = addStandardServices(server, [service.name]);
  const injector = server.createConnectionInjector(ServerCredentials.createInsecure());
  const inject = (socket: Socket): void => {
    guard.watch(socket);
    injector.injectConnection(socket);
  };
  const listener = await startListener({
    address,
    flag: '--grpc-listen',
    proxies,
    limits: sharedByNetwork(maxConnections),
    // grpc-js's own grace ends the session, but leaves the socket to a peer that does not read.
    maxAgeMs: connectionAgeMs * MAX_AGE_FACTOR + graceMs,
    onConnection: identity === undefined ? inject : withTls(identity, options.tls ?? {}, log, inject),
  });

  let stopped: Promise<void> | undefined;
  return {
    address: listener.address,
    sourceOf: (call) => listener.sourceOf(call.getPeer()),
    setServing,
    stop(): Promise<void> {
      void listener.stopListening();
      return (stopped ??= stopGrpc(server, STOP_GRACE_MS).then(() => listener.dropAll()));
    },
  };
}
