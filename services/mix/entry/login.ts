// A connection's way in, once the listener has it:  limits -> TLS -> login -> a user.
import { constants } from 'node:crypto';
import type { Socket } from 'node:net';
import { createSecureContext, type SecureContext, TLSSocket } from 'node:tls';
import { ClientControl, KickReason, type Login } from '#gen/mixcascade/entry/v1/entry';
import { type Listener, startListener } from '#libs/listener';
import type { Address, IpAddress, IpRange } from '#libs/net';
import { FrameReader, type LinkGeometry, ProtocolError, readFirstControl } from '#libs/onion';
import { type Credentials, serverTlsOptions } from '../link/credentials';
import type { NetworkLimiter, Place } from './network-limiter';
import { type Connection, sendKick } from './user';

/** Room for connections that are being turned away, or whose PROXY header has not come yet. */
const SPARE_SOCKETS = 1088;
/** How long users have to read why they are kicked out when the mix stops. */
const STOP_GRACE_MS = 500;

export interface Arrival extends Connection {
  readonly login: Login;
}

export interface LoginOptions {
  readonly geometry: LinkGeometry;
  readonly credentials: Credentials;
  readonly limiter: NetworkLimiter;
  readonly loginTimeoutMs: number;
  readonly trustedProxies: readonly IpRange[];
  /** Takes the connection over, or gives the reason for turning it away. */
  readonly admit: (arrival: Arrival) => KickReason | undefined;
  readonly onTurnedAway: (reason: KickReason) => void;
}

export class LoginServer {
  private listener: Listener | undefined;
  private context: SecureContext;

  constructor(private readonly options: LoginOptions) {
    this.context = this.secureContext();
  }

  async listen(address: Address): Promise<Address> {
    const { limiter, trustedProxies: proxies, onTurnedAway } = this.options;
    const admit = (tcp: Socket, source: IpAddress): Place | undefined => {
      const place = limiter.enter(source, performance.now());
      if (typeof place === 'number') onTurnedAway(place);
      else tcp.once('close', place.hold());
      return typeof place === 'number' ? undefined : place;
    };
    this.listener = await startListener({
      ...{ address, flag: '--entry-listen', proxies },
      limits: { maxSockets: limiter.limits.maxUsers + SPARE_SOCKETS, admit },
      onConnection: (tcp, source, place) => void this.logIn(tcp, source, place),
    });
    return this.listener.address;
  }

  reloadCredentials(): void {
    this.context = this.secureContext();
  }

  async stop(): Promise<void> {
    const cutOff = setTimeout(() => this.listener?.dropAll(), STOP_GRACE_MS);
    await this.listener?.stopListening();
    clearTimeout(cutOff);
  }

  /** No session tickets: one would tie a user's connections together. */
  private secureContext(): SecureContext {
    const options = serverTlsOptions(this.options.credentials);
    return createSecureContext({ ...options, secureOptions: constants.SSL_OP_NO_TICKET });
  }

  private async logIn(tcp: Socket, address: IpAddress, place: Place): Promise<void> {
    let socket: TLSSocket | undefined;
    const turnAway = (reason: KickReason): void => {
      clearTimeout(deadline);
      this.options.onTurnedAway(reason);
      if (socket?.writable === true) sendKick(socket, reason);
      else tcp.destroy();
    };
    const deadline = setTimeout(() => turnAway(KickReason.LOGIN_TIMEOUT), this.options.loginTimeoutMs);
    tcp.once('close', () => clearTimeout(deadline));
    try {
      socket = await this.secure(tcp);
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
