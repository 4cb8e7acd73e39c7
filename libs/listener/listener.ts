// A connection's way in:  TCP -> PROXY header, from a trusted balancer -> limits -> the service.
import { createServer, type Socket } from 'node:net';
import { type Address, inRanges, type IpAddress, type IpRange, listen, parseIp, readHeader } from '#libs/net';
import { FairLimiter } from './fair-limiter';
import { networkOf } from './network';
import { readProxyHeader } from './proxy-protocol';

const PROXY_HEADER_TIMEOUT_MS = 5000;

export interface ConnectionLimits<Place> {
  /** Counts those too whose PROXY header has yet to come. */
  readonly maxSockets: number;
  /** Gives the connection's place, which is to be freed when the socket closes, or undefined to drop it. */
  admit(socket: Socket, source: IpAddress): Place | undefined;
}

export interface ListenerOptions<Place> {
  readonly address: Address;
  /** The setting that a failure names. */
  readonly flag: string;
  /** The peers that start each connection with a PROXY header. */
  readonly proxies: readonly IpRange[];
  readonly limits: ConnectionLimits<Place>;
  readonly maxAgeMs?: number;
  readonly onConnection: (socket: Socket, source: IpAddress, place: Place) => void;
}

export interface Listener {
  readonly address: Address;
  /** The source of the connection whose other end is `HOST:PORT`, with no brackets around the host. */
  sourceOf(peer: string): IpAddress | undefined;
  /** Resolves once the connections that are left have closed. */
  stopListening(): Promise<unknown>;
  dropAll(): void;
}

/** So many connections, shared evenly among networks once they are scarce. */
export function sharedByNetwork(maxConnections: number): ConnectionLimits<unknown> {
  const limiter = new FairLimiter(maxConnections);
  return {
    maxSockets: 2 * maxConnections,
    admit(socket, source) {
      const leave = limiter.join(networkOf(source), () => socket.destroy());
      return leave && socket.once('close', leave);
    },
  };
}

/** A TCP listener that finds out who connects, and bounds their connections in number and age. */
export async function startListener<Place>(options: ListenerOptions<Place>): Promise<Listener> {
  const { proxies, limits, maxAgeMs, onConnection } = options;
  const sources = new Map<string, IpAddress>();
  const sockets = new Set<Socket>();

  async function receive(socket: Socket): Promise<void> {
    const drop = (): void => void socket.destroy();
    const peer = `${socket.remoteAddress ?? ''}:${socket.remotePort ?? 0}`;
    let source = parseIp(socket.remoteAddress ?? '');
    let timer: NodeJS.Timeout | undefined = setTimeout(drop, PROXY_HEADER_TIMEOUT_MS);
    sockets.add(socket);
    socket.on('error', drop).once('close', () => {
      clearTimeout(timer);
      sockets.delete(socket);
      if (sources.get(peer) === source) sources.delete(peer);
    });
    if (source !== undefined && inRanges(source, proxies)) {
      source = (await readHeader(socket, readProxyHeader)).source ?? source;
    }
    const place = source && !socket.destroyed ? limits.admit(socket, source) : undefined;
    if (source === undefined || place === undefined) return drop();
    clearTimeout(timer);
    timer = maxAgeMs === undefined ? undefined : setTimeout(drop, maxAgeMs);
    sources.set(peer, source);
    onConnection(socket, source, place);
  }

  const server = createServer({ noDelay: true }, (tcp) => void receive(tcp).catch(() => tcp.destroy()));
  server.maxConnections = limits.maxSockets;
  const address = await listen(server, options.address, options.flag);
  // A failed accept, as when file descriptors run out, costs only that connection.
  server.on('error', () => undefined);
  return {
    address,
    sourceOf: (peer) => sources.get(peer),
    stopListening: () => new Promise((resolve) => server.close(resolve)),
    dropAll: () => sockets.forEach((socket) => socket.destroy()),
  };
}
