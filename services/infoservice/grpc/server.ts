import type { Socket } from 'node:net';
import { createServer, type SecureContextOptions } from 'node:tls';
import { Server, ServerCredentials } from '@grpc/grpc-js';
import {
  type InfoServiceServer,
  InfoServiceService,
} from '../../../gen/mixcascade/infoservice/v1/infoservice';
import { MAX_ANNOUNCEMENT_BYTES } from '../../../libs/directory/infoservice/announcement';
import { type Identity, tlsIdentity } from '../../../libs/pki/identity';
import { type Address, listen } from '../../../libs/runtime/address';
import { CallGuard, type CallLimits } from '../../../libs/runtime/call-guard';
import { messageOf } from '../../../libs/runtime/errors';
import { addStandardServices, stopGrpc } from '../../../libs/runtime/grpc';
import type { Logger } from '../../../libs/runtime/logger';

const HANDSHAKE_TIMEOUT_MS = 5000;
const IDLE_TIMEOUT_MS = 30_000;
/** For calls in progress when their connection reaches its age, or the service stops. */
const GRACE_MS = 5000;
const MAX_CONNECTIONS = 4096;
const MAX_CALLS_PER_CONNECTION = 32;
const CALL_LIMITS: CallLimits = {
  // As long as our own clients wait.
  timeoutMs: 10_000,
  tooSlow: 'the call took too long',
  maxHeldBytes: 128 * 1024 * 1024,
  // Each may hold a page that its caller does not read.
  maxOpenCalls: 1024,
};
const REQUEST_FRAME_BYTES = 1024;

export interface GrpcServerOptions {
  readonly address: Address;
  readonly identity: { readonly current: Identity };
  readonly maxConnectionAgeMs: number;
  readonly log: Logger;
}

export interface GrpcServer {
  readonly address: Address;
  setServing(serving: boolean): void;
  stop(): Promise<void>;
}

/** TLS is ours and not gRPC's, which bounds neither handshakes nor connections. */
export async function startGrpcServer(
  api: InfoServiceServer,
  options: GrpcServerOptions,
): Promise<GrpcServer> {
  const guard = new CallGuard(CALL_LIMITS);
  const grpc = new Server({
    'grpc.max_receive_message_length': MAX_ANNOUNCEMENT_BYTES + REQUEST_FRAME_BYTES,
    'grpc.max_concurrent_streams': MAX_CALLS_PER_CONNECTION,
    'grpc.max_connection_age_ms': options.maxConnectionAgeMs,
    'grpc.max_connection_age_grace_ms': GRACE_MS,
    'grpc.max_connection_idle_ms': IDLE_TIMEOUT_MS,
    'grpc.enable_channelz': 0,
    interceptors: [guard.interceptor],
  });
  grpc.addService(InfoServiceService, api);
  const setServing = addStandardServices(grpc, ['mixcascade.infoservice.v1.InfoService']);
  const injector = grpc.createConnectionInjector(ServerCredentials.createInsecure());

  let identity = options.identity.current;
  const context = (): SecureContextOptions => ({ ...tlsIdentity(identity), minVersion: 'TLSv1.3' });
  const tls = createServer({
    ...context(),
    ALPNProtocols: ['h2'],
    handshakeTimeout: HANDSHAKE_TIMEOUT_MS,
    noDelay: true,
  });
  const sockets = new Set<Socket>();
  tls.maxConnections = MAX_CONNECTIONS;
  tls.prependListener('connection', (socket: Socket) => {
    sockets.add(socket.once('close', () => sockets.delete(socket)));
    if (identity === options.identity.current) return;
    identity = options.identity.current;
    try {
      tls.setSecureContext(context());
    } catch (error) {
      options.log.error({ cause: messageOf(error) }, 'TLS refuses the new certificate; the last one stays');
    }
  });
  tls.on('tlsClientError', (_error, socket) => socket.destroy());
  tls.on('secureConnection', (socket) => {
    guard.watch(socket.on('error', () => undefined));
    injector.injectConnection(socket);
  });

  let stopped: Promise<void> | undefined;
  return {
    address: await listen(tls, options.address, '--grpc-listen'),
    setServing,
    stop(): Promise<void> {
      tls.close();
      stopped ??= stopGrpc(grpc, GRACE_MS).then(() => sockets.forEach((socket) => socket.destroy()));
      return stopped;
    },
  };
}
