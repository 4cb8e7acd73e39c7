import type { Socket } from 'node:net';
import { createServer, type SecureContextOptions } from 'node:tls';
import { type handleUnaryCall, Metadata, Server, ServerCredentials } from '@grpc/grpc-js';
import {
  type ForwarderCaptchaServiceServer,
  ForwarderCaptchaServiceService,
} from '../../gen/mixcascade/forwarding/v1/captcha';
import { CAPTCHA_FAULTS, type CaptchaError, ERROR_TRAILER } from '../../libs/forwarding/captcha-error';
import { type Identity, tlsIdentity } from '../../libs/pki/identity';
import type { Address } from '../../libs/runtime/address';
import { CallGuard, type CallLimits } from '../../libs/runtime/call-guard';
import { addStandardServices, stopGrpc } from '../../libs/runtime/grpc';
import type { IpAddress, IpRange } from '../../libs/runtime/ip';
import { callerOf, FORWARDED_FOR } from './caller';
import type { Challenges } from './challenges';
import { openDoor } from './door';
import type { Attend, Call } from './outcomes';
import type { ForwarderRegistry } from './registry';

const SERVICE_NAME = 'mixcascade.forwarding.v1.ForwarderCaptchaService';
const MAX_REQUEST_BYTES = 4096;
const MAX_CONNECTIONS = 2048;
const MAX_CALLS_PER_CONNECTION = 32;
/**
 * A client is asked to reconnect at the first age, and cut off at the second, which leaves time for a check.
 */
const CONNECTION_AGE_MS = { asked: 30_000, cut: 60_000 };
const CALL_LIMITS: CallLimits = {
  // Longer than a forwarder's check.
  timeoutMs: 30_000,
  tooSlow: 'the call took too long',
  maxHeldBytes: 64 * 1024 * 1024,
  maxOpenCalls: 8192,
};
const HANDSHAKE_TIMEOUT_MS = 5000;
const STOP_GRACE_MS = 5000;

export interface GrpcApiOptions {
  readonly address: Address;
  /** Without one there is no TLS, which a proxy in front must then add. */
  readonly identity: { readonly current: Identity } | undefined;
  readonly trustedProxies: readonly IpRange[];
  readonly proxyProtocol: boolean;
  readonly registry: ForwarderRegistry;
  readonly challenges: Challenges;
  readonly attend: Attend;
  readonly lifetimeMs?: number;
}

export interface GrpcApi {
  readonly address: Address;
  setServing(serving: boolean): void;
  stop(): Promise<void>;
}

export async function startGrpcApi(options: GrpcApiOptions): Promise<GrpcApi> {
  const { trustedProxies, proxyProtocol, registry, challenges, attend } = options;
  const guard = new CallGuard(CALL_LIMITS);
  const server = new Server({
    interceptors: [guard.interceptor],
    'grpc.max_receive_message_length': MAX_REQUEST_BYTES,
    'grpc.max_concurrent_streams': MAX_CALLS_PER_CONNECTION,
    'grpc.max_connection_age_ms': CONNECTION_AGE_MS.asked,
    'grpc.enable_channelz': 0,
  });

  function unary<Request, Response>(
    name: Call,
    answer: (caller: IpAddress, request: Request) => Promise<Response>,
  ): handleUnaryCall<Request, Response> {
    return (call, respond) => {
      const forwardedFor = call.metadata.get(FORWARDED_FOR).map(String);
      attend(name, 'grpc', () => {
        return answer(callerOf(door.sourceOf(call.getPeer()), forwardedFor, trustedProxies), call.request);
      }).then(
        (response) => respond(null, response),
        (error: unknown) => respond(statusOf(error as CaptchaError)),
      );
    };
  }

  const service: ForwarderCaptchaServiceServer = {
    register: unary('register', (caller, request) => registry.register(caller, request)),
    renew: unary('renew', async (caller, { id }) => {
      await registry.renew(caller, id);
      return { address: caller.toString() };
    }),
    withdraw: unary('withdraw', async (caller, { id }) => {
      await registry.withdraw(caller, id);
      return {};
    }),
    getChallenge: unary('challenge', async (caller) => ({ challenge: await challenges.forAddress(caller) })),
  };
  server.addService(ForwarderCaptchaServiceService, service);
  const setServing = addStandardServices(server, [SERVICE_NAME]);

  const injector = server.createConnectionInjector(ServerCredentials.createInsecure());
  const inject = (socket: Socket): void => {
    guard.watch(socket);
    injector.injectConnection(socket);
  };
  const door = await openDoor({
    address: options.address,
    flag: '--grpc-listen',
    proxies: proxyProtocol ? trustedProxies : [],
    maxConnections: MAX_CONNECTIONS,
    lifetimeMs: options.lifetimeMs ?? CONNECTION_AGE_MS.cut,
    onConnection: options.identity === undefined ? inject : withTls(options.identity, inject),
  }).catch((error: unknown) => {
    server.forceShutdown();
    throw error;
  });
  return {
    address: door.address,
    setServing,
    async stop(): Promise<void> {
      door.stopListening();
      await stopGrpc(server, STOP_GRACE_MS);
      door.dropAll();
    },
  };
}

/** Each connection gets the certificate that is current when it starts. */
function withTls(
  identity: { readonly current: Identity },
  next: (socket: Socket) => void,
): (socket: Socket) => void {
  let served = identity.current;
  const context = (): SecureContextOptions => ({ ...tlsIdentity(served), minVersion: 'TLSv1.3' });
  const tls = createServer({ ...context(), ALPNProtocols: ['h2'], handshakeTimeout: HANDSHAKE_TIMEOUT_MS })
    .on('tlsClientError', (_error, socket) => socket.destroy())
    .on('secureConnection', (socket) => next(socket.on('error', () => undefined)));
  return (socket) => {
    if (served !== identity.current) {
      served = identity.current;
      tls.setSecureContext(context());
    }
    tls.emit('connection', socket);
  };
}

function statusOf(error: CaptchaError): { code: number; details: string; metadata: Metadata } {
  const metadata = new Metadata();
  metadata.set(ERROR_TRAILER, error.fault);
  if (error.retryAfterSeconds !== undefined) metadata.set('retry-after', String(error.retryAfterSeconds));
  return { code: CAPTCHA_FAULTS[error.fault].grpc, details: error.message, metadata };
}
