// The service ends TLS itself and hands finished connections to grpc-js. That way a renewed certificate
// needs no restart, and callers' certificates pass our own validation, CRLs included.
import { constants } from 'node:crypto';
import { createServer, type Server, type Socket } from 'node:net';
import { createServer as createTlsServer, type SecureContextOptions, Server as TlsServer } from 'node:tls';
import { InputError, messageOf } from '#libs/input';
import { type Identity, tlsIdentity } from '#libs/pki/formats';
import { type Code, type PathRequest, presentedBy, validatePath } from '#libs/pki/path';
import type { TrustStore } from '#libs/pki/trust';

const MAX_CONNECTIONS = 1024;
/** A caller's certificate may expire while it is connected. */
const RECHECK_MS = 60_000;

export interface ListenerOptions {
  readonly identity: Identity | undefined;
  readonly clientTrust: { readonly current: TrustStore } | undefined;
  readonly handshakeTimeoutMs: number;
  readonly onConnection: (socket: Socket) => void;
  readonly onRefusal: (code: Code) => void;
}

export class Listener {
  readonly server: Server;
  private readonly sockets = new Set<Socket>();
  private readonly callers = new Map<Socket, PathRequest>();
  private readonly rechecking = setInterval(() => this.recheckCallers(), RECHECK_MS).unref();

  constructor(private readonly options: ListenerOptions) {
    this.server = options.identity
      ? this.secureServer(options.identity)
      : createServer({ noDelay: true }, options.onConnection);
    this.server.maxConnections = MAX_CONNECTIONS;
    this.server.on('connection', (socket) => {
      this.sockets.add(socket);
      socket.on('error', () => socket.destroy()).once('close', () => this.sockets.delete(socket));
    });
  }

  useIdentity(identity: Identity): void {
    if (this.server instanceof TlsServer) this.server.setSecureContext(contextOf(identity));
  }

  recheckCallers(): void {
    for (const [socket, presented] of this.callers) this.admit(socket, presented);
  }

  stopAccepting(): void {
    clearInterval(this.rechecking);
    this.server.close();
  }

  cutOff(): void {
    for (const socket of this.sockets) socket.destroy();
  }

  private secureServer(identity: Identity): TlsServer {
    const { clientTrust, handshakeTimeoutMs, onConnection } = this.options;
    let server: TlsServer;
    try {
      server = createTlsServer({
        ...contextOf(identity),
        ALPNProtocols: ['h2'],
        noDelay: true,
        handshakeTimeout: handshakeTimeoutMs,
        requestCert: clientTrust !== undefined,
        // TLS proves that the caller holds the key. `admit` judges the path before a byte is read.
        rejectUnauthorized: false,
      });
    } catch (error) {
      throw new InputError(`--key and --cert cannot be used for TLS: ${messageOf(error)}`);
    }
    server.on('tlsClientError', (_error, socket) => socket.destroy());
    return server.on('secureConnection', (socket) => {
      socket.on('error', () => socket.destroy());
      if (clientTrust !== undefined) {
        const presented = presentedBy(socket.getPeerCertificate(true));
        if (!this.admit(socket, presented)) return;
        this.callers.set(socket, presented);
        socket.once('close', () => this.callers.delete(socket));
      }
      onConnection(socket);
    });
  }

  private admit(socket: Socket, presented: PathRequest): boolean {
    const { clientTrust, onRefusal } = this.options;
    const verdict =
      clientTrust && validatePath(clientTrust.current, { ...presented, extendedKeyUsage: 'clientAuth' });
    if (verdict?.valid !== false) return true;
    onRefusal(verdict.code);
    socket.destroy();
    return false;
  }
}

function contextOf(identity: Identity): SecureContextOptions {
  return {
    ...tlsIdentity(identity),
    minVersion: 'TLSv1.2',
    // Node 24 drops the rest of a caller's chain once OpenSSL has accepted it.
    ca: [],
    // A resumed session has no chain to validate.
    secureOptions: constants.SSL_OP_NO_TICKET,
  };
}
