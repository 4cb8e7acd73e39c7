import { type handleUnaryCall, Metadata } from '@grpc/grpc-js';
import type { ForwarderCaptchaServiceServer } from '#gen/mixcascade/forwarding/v1/captcha';
import { ForwarderCaptchaServiceService } from '#gen/mixcascade/forwarding/v1/captcha';
import { CAPTCHA_FAULTS, type CaptchaError, ERROR_TRAILER } from '#libs/forwarding';
import { type CallLimits, type GrpcListener, startGrpcListener } from '#libs/grpc/server';
import type { Address, IpAddress, IpRange } from '#libs/net';
import type { Identity } from '#libs/pki/formats';
import type { Logger } from '#libs/telemetry';
import { callerOf, FORWARDED_FOR } from './caller';
import type { Challenges } from './challenges';
import type { Attend, Call } from './outcomes';
import type { ForwarderRegistry } from './registry';

const SERVICE_NAME = 'mixcascade.forwarding.v1.ForwarderCaptchaService';
const MAX_REQUEST_BYTES = 4096;
const MAX_CONNECTIONS = 2048;
/** A client is asked to reconnect at this age. It gets as long again, which leaves time for a check. */
const CONNECTION_AGE_MS = 30_000;
const CALL_LIMITS: CallLimits = {
  // Longer than a forwarder's check.
  timeoutMs: 30_000,
  tooSlow: 'the call took too long',
  maxHeldBytes: 64 * 1024 * 1024,
  maxOpenCalls: 8192,
};

export interface GrpcApiOptions {
  readonly address: Address;
  readonly identity: { readonly current: Identity } | undefined;
  readonly trustedProxies: readonly IpRange[];
  readonly proxyProtocol: boolean;
  readonly registry: ForwarderRegistry;
  readonly challenges: Challenges;
  readonly attend: Attend;
  readonly connectionAgeMs?: number;
  readonly log: Logger;
}

export async function startGrpcApi(options: GrpcApiOptions): Promise<GrpcListener> {
  const { trustedProxies, registry, challenges, attend, connectionAgeMs = CONNECTION_AGE_MS } = options;

  function unary<Request, Response>(
    name: Call,
    answer: (caller: IpAddress, request: Request) => Promise<Response>,
  ): handleUnaryCall<Request, Response> {
    return (call, respond) => {
      const forwardedFor = call.metadata.get(FORWARDED_FOR).map(String);
      attend(name, 'grpc', () => {
        return answer(callerOf(listener.sourceOf(call), forwardedFor, trustedProxies), call.request);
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
  const listener = await startGrpcListener(
    { name: SERVICE_NAME, definition: ForwarderCaptchaServiceService, implementation: service },
    {
      address: options.address,
      identity: options.identity,
      proxies: options.proxyProtocol ? trustedProxies : [],
      maxConnections: MAX_CONNECTIONS,
      maxRequestBytes: MAX_REQUEST_BYTES,
      callLimits: CALL_LIMITS,
      connectionAgeMs,
      graceMs: connectionAgeMs,
      log: options.log,
    },
  );
  return listener;
}

function statusOf(error: CaptchaError): { code: number; details: string; metadata: Metadata } {
  const metadata = new Metadata();
  metadata.set(ERROR_TRAILER, error.fault);
  if (error.retryAfterSeconds !== undefined) metadata.set('retry-after', String(error.retryAfterSeconds));
  return { code: CAPTCHA_FAULTS[error.fault].grpc, details: error.message, metadata };
}
