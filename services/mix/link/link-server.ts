import { createServer, type SecureContextOptions, type Server as TlsServer, type TLSSocket } from 'node:tls';
import { Server, ServerCredentials, type ServerWritableStream } from '@grpc/grpc-js';
import { LRUCache } from 'lru-cache';
import type { LinkServiceServer } from '#gen/mixcascade/link/v1/link';
import { addStandardServices } from '#libs/grpc/server';
import { type Address, listen } from '#libs/net';
import { BoundedSockets } from './bounded-sockets';
import { linkService } from './codec';
import { type Credentials, serverTlsOptions } from './credentials';
import { admit, chainOf } from './pin';

const HANDSHAKE_TIMEOUT_MS = 5000;
/** Room for callers in mid-handshake beside the two neighbours. The oldest makes way. */
const MAX_UNAUTHENTICATED = 256;
const MAX_NEIGHBOUR_CONNECTIONS = 16;
const MAX_CALL_BYTES = 4096;

/**
 * TLS proves that the caller has its key, and `admit` judges the chain. OpenSSL gets no roots here, because
 * Node 24 drops the rest of a chain that OpenSSL has accepted. It does check each neighbour in the link's
 * other direction.
 */
function tlsOptions(credentials: Credentials): SecureContextOptions {
  return { ...serverTlsOptions(credentials), ca: [] };
}

/** Where neighbours call. A connection reaches the HTTP/2 parser only once its key is known to be pinned. */
export class LinkServer {
  private readonly tls: TlsServer;
  private readonly grpc = new Server({
    'grpc.max_receive_message_length': MAX_CALL_BYTES,
    'grpc.max_concurrent_streams': 8,
    'grpc.enable_channelz': 0,
  });
  private readonly chains = new LRUCache<string, Buffer[]>({ max: MAX_NEIGHBOUR_CONNECTIONS });
  private readonly unauthenticated = new BoundedSockets(MAX_UNAUTHENTICATED);
  private readonly neighbours = new BoundedSockets(MAX_NEIGHBOUR_CONNECTIONS);

  constructor(
    private readonly credentials: Credentials,
    private readonly pins: readonly Buffer[],
    service: LinkServiceServer,
    private readonly onRefusal: (cause: string) => void,
  ) {
    this.grpc.addService(linkService, service);
    addStandardServices(this.grpc, ['mixcascade.link.v1.LinkService'])(true);
    // TLS has been dealt with by the time gRPC gets a connection.
    const injector = this.grpc.createConnectionInjector(ServerCredentials.createInsecure());
    this.tls = createServer({
      ...tlsOptions(credentials),
      ALPNProtocols: ['h2'],
      requestCert: true,
      rejectUnauthorized: false,
      handshakeTimeout: HANDSHAKE_TIMEOUT_MS,
      noDelay: true,
    });
    this.tls.on('connection', (socket: TLSSocket) => this.unauthenticated.add(socket));
    this.tls.on('tlsClientError', (_error, socket) => socket.destroy());
    this.tls.on('secureConnection', (socket) => {
      if (this.letIn(socket)) injector.injectConnection(socket);
      else socket.destroy();
    });
  }

  listen(address: Address): Promise<Address> {
    return listen(this.tls, address, '--link-listen');
  }

  /** The certificates that the caller proved in its TLS handshake. */
  chainOfCaller(call: ServerWritableStream<unknown, unknown>): Buffer[] {
    return this.chains.get(call.getAuthContext().sslPeerCertificate?.fingerprint256 ?? '') ?? [];
  }

  reloadCredentials(): void {
    this.tls.setSecureContext(tlsOptions(this.credentials));
  }

  close(): void {
    this.tls.close();
    this.grpc.forceShutdown();
    this.unauthenticated.destroyAll();
    this.neighbours.destroyAll();
  }

  private letIn(socket: TLSSocket): boolean {
    socket.on('error', () => undefined);
    const certificate = socket.getPeerCertificate(true);
    const chain = chainOf(certificate);
    const admission = admit(chain, this.pins, this.credentials.trust.current);
    if ('refusal' in admission) {
      this.onRefusal(admission.refusal);
      return false;
    }
    // grpc-js shows a call its caller's certificate only if this is set.
    socket.authorized = true;
    this.chains.set(certificate.fingerprint256, chain);
    this.unauthenticated.forget(socket);
    this.neighbours.add(socket);
    return true;
  }
}
