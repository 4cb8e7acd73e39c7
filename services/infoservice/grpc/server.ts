import { type InfoServiceServer, InfoServiceService } from '#gen/mixcascade/infoservice/v1/infoservice';
import { type CallLimits, type GrpcListener, startGrpcListener } from '#libs/grpc/server';
import { MAX_ANNOUNCEMENT_BYTES } from '#libs/infoservice-client';
import type { Address } from '#libs/net';
import type { Identity } from '#libs/pki/formats';
import type { Logger } from '#libs/telemetry';

const SERVICE_NAME = 'mixcascade.infoservice.v1.InfoService';
/** For calls in progress when their connection reaches its age. */
const GRACE_MS = 5000;
const MAX_CONNECTIONS = 4096;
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

export function startGrpcServer(
  api: InfoServiceServer,
  { address, identity, maxConnectionAgeMs, log }: GrpcServerOptions,
): Promise<GrpcListener> {
  return startGrpcListener(
    { name: SERVICE_NAME, definition: InfoServiceService, implementation: api },
    {
      address,
      identity,
      proxies: [],
      maxConnections: MAX_CONNECTIONS,
      maxRequestBytes: MAX_ANNOUNCEMENT_BYTES + REQUEST_FRAME_BYTES,
      callLimits: CALL_LIMITS,
      connectionAgeMs: maxConnectionAgeMs,
      graceMs: GRACE_MS,
      log,
    },
  );
}
