// A connection's way in:  TCP -> PROXY header, from a trusted balancer -> limits -> TLS -> login -> a user.
import { constants } from 'node:crypto';
import { createServer, type Server, type Socket } from 'node:net';
import { createSecureContext, type SecureContext, TLSSocket } from 'node:tls';
import { ClientControl, KickReason, type Login } from '#gen/mixcascade/entry/v1/entry';
import { readProxyHeader } from '#libs/listener';
import { type Address, inRanges, type IpAddress, type IpRange, listen, parseIp, readHeader } from '#libs/net';
import { FrameReader, type LinkGeometry, ProtocolError, readFirstControl } from '#libs/onion';
import { type Credentials, serverTlsOptions } from '../link/credentials';
import { MAX_BEING_TURNED_AWAY, type Networks } from './network-limiter';
import { type Connection, sendKick } from './user';

/** Room for connections whose PROXY header has not come yet. */
const MAX_UNIDENTIFIED = 1024;

export interface Arrival extends Connection {
  readonly login: Login;
}

export interface DoorOptions {
  readonly geometry: LinkGeometry;
  readonly credentials: Credentials;
  readonly maxUsers: number;
  readonly networks: Networks;
  readonly loginTimeoutMs: number;
  readonly trustedProxies: readonly IpRange[];
  /** Takes the connection over, or gives the reason for turning it away. */
  readonly admit: (arrival: Arrival) => KickReason | undefined;
  readonly onTurnedAway: (reason: KickReason) => void;
}

export class Door {
  private readonly server: Server;
  private readonly sockets = new Set<Socket>();
  private context: SecureContext;

  constructor(private readonly options: DoorOptions) {
    this.context = this.secureContext();
    this.server = createServer({ noDelay: true }, (socket) => void this.receive(socket));
    this.server.maxConnections = options.maxUsers + MAX_BEING_TURNED_AWAY + MAX_UNIDENTIFIED;
  }

  async listen(address: Address): Promise<Address> {
    const bound = await listen(this.server, address, '--entry-listen');
    // A failed accept, as when file descriptors run out, costs only that connection.
    this.server.on('error', () => undefined);
    return bound;
  }

  reloadCredentials(): void {
    this.context = this.secureContext();
  }

  /** Takes no more connections, and gives those that are left `graceMs` to close. */
  async close(graceMs: number): Promise<void> {
    const cutOff = setTimeout(() => this.sockets.forEach((socket) => socket.destroy()), graceMs);
    await new Promise((resolve) => this.server.close(resolve));
    clearTimeout(cutOff);
  }

  /** No session tickets: one would tie a user's connections together. */
  private secureContext(): SecureContext {
    const options = serverTlsOptions(this.options.credentials);
    return createSecureContext({ ...options, secureOptions: constants.SSL_OP_NO_TICKET });
  }

  private async receive(tcp: Socket): Promise<void> {
    let secured: TLSSocket | undefined;
    const turnAway = (reason: KickReason): void => {
      clearTimeout(deadline);
      this.options.onTurnedAway(reason);
      if (secured?.writable === true) sendKick(secured, reason);
      else tcp.destroy();
    };
    const deadline = setTimeout(() => turnAway(KickReason.LOGIN_TIMEOUT), this.options.loginTimeoutMs);
    this.sockets.add(tcp);
    tcp.on('error', () => undefined);
    tcp.once('close', () => {
      clearTimeout(deadline);
      this.sockets.delete(tcp);
    });

    try {
      const address = await this.addressOf(tcp);
      if (address === undefined || tcp.destroyed) return void tcp.destroy();
      const place = this.options.networks.enter(address, performance.now());
      if (typeof place === 'number') return turnAway(place);
      tcp.once('close', place.hold());

      const socket = await this.secure(tcp);
      secured = socket;
      if (place.refusal !== undefined) return turnAway(place.refusal);
      const inbox = new FrameReader(this.options.geometry, this.options.geometry.frameBytes);
      const login = readLogin(await readFirstControl(socket, inbox));
      if (!socket.writable || tcp.destroyed) return;
      const refusal = this.options.admit({ address, place, socket, inbox, login });
      if (refusal === undefined) clearTimeout(deadline);
      else turnAway(refusal);
    } catch (error) {
      if (error instanceof ProtocolError) turnAway(KickReason.PROTOCOL_ERROR);
      else tcp.destroy();
    }
  }

  private async addressOf(tcp: Socket): Promise<IpAddress | undefined> {
    const peer = parseIp(tcp.remoteAddress ?? '');
    if (peer === undefined || !inRanges(peer, this.options.trustedProxies)) return peer;
    return (await readHeader(tcp, readProxyHeader)).source ?? peer;
  }

  private secure(tcp: Socket): Promise<TLSSocket> {
    return new Promise((resolve, reject) => {
      const socket = new TLSSocket(tcp, { isServer: true, secureContext: this.context });
      socket.once('secure', () => resolve(socket));
      socket.on('error', () => socket.destroy());
      socket.once('close', () => reject(new Error('the TLS handshake failed')));
    });
  }
}

function readLogin(body: Buffer): Login {
  try {
    const { login } = ClientControl.decode(body);
    if (login !== undefined) return login;
  } catch {
    // A message that cannot be read is no login either.
  }
  throw new ProtocolError('the first frame is no login');
}
