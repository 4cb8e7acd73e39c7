import { constants } from 'node:crypto';
import type { Socket } from 'node:net';
import type { SecureContextOptions, SecureVersion, Server, TLSSocket } from 'node:tls';
import { createServer } from 'node:tls';
import { InputError, messageOf } from '#libs/input';
import { type Identity, tlsIdentity } from '#libs/pki/formats';
import type { Logger } from '#libs/telemetry';

const HANDSHAKE_TIMEOUT_MS = 5000;

export interface TlsOptions {
  readonly minVersion?: SecureVersion;
  readonly handshakeTimeoutMs?: number;
  /** Turns on mutual TLS. TLS proves that the caller holds its key, and this judges the path. */
  readonly admit?: (socket: TLSSocket) => boolean;
}

/** Ends TLS before `next` gets a connection. Each gets the certificate that is current when it starts. */
export function withTls(
  identity: { readonly current: Identity },
  { minVersion = 'TLSv1.3', handshakeTimeoutMs = HANDSHAKE_TIMEOUT_MS, admit }: TlsOptions,
  log: Logger,
  next: (socket: Socket) => void,
): (socket: Socket) => void {
  let offered = identity.current;
  // Node 24 drops the rest of a chain that OpenSSL has accepted, and a resumed session has none at all.
  const mutual = admit && { ca: [], secureOptions: constants.SSL_OP_NO_TICKET };
  const context = (): SecureContextOptions => ({ ...tlsIdentity(offered), minVersion, ...mutual });
  const checks = {
    requestCert: admit !== undefined,
    rejectUnauthorized: false,
    handshakeTimeout: handshakeTimeoutMs,
  };
  let tls: Server;
  try {
    tls = createServer({ ...context(), ...checks, ALPNProtocols: ['h2'] });
  } catch (error) {
    throw new InputError(`--key and --cert cannot be used for TLS: ${messageOf(error)}`);
  }
  tls.on('tlsClientError', (_error, socket) => socket.destroy());
  tls.on('secureConnection', (socket) => {
    socket.on('error', () => socket.destroy());
    if (admit?.(socket) === false) socket.destroy();
    else next(socket);
  });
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
