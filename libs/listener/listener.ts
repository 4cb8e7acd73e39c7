import { createServer, type Socket } from 'node:net';
import { type Address, inRanges, type IpAddress, type IpRange, listen, parseIp, readHeader } from '#libs/net';
import { Crowd } from './fair-limiter';
import { partyOf } from './network';
import { readProxyHeader } from './proxy-protocol';

const PROXY_HEADER_TIMEOUT_MS = 5000;

export interface DoorOptions {
  readonly address: Address;
  /** The setting that a failure names. */
  readonly flag: string;
  /** The peers that start each connection with a PROXY header. */
  readonly proxies: readonly IpRange[];
  readonly maxConnections: number;
  readonly lifetimeMs: number;
  readonly onConnection: (socket: Socket, source: IpAddress) => void;
}

export interface Door {
  readonly address: Address;
  /** The source of the connection whose other end is `HOST:PORT`, with no brackets around the host. */
  sourceOf(peer: string): IpAddress | undefined;
  stopListening(): void;
  dropAll(): void;
}

/** A TCP listener that finds out who connects, and bounds their connections in number and age. */
export async function openDoor(options: DoorOptions): Promise<Door> {
  const { proxies, maxConnections, lifetimeMs, onConnection } = options;
  const crowd = new Crowd(maxConnections);
  const sources = new Map<string, IpAddress>();
  const sockets = new Set<Socket>();

  async function enter(socket: Socket): Promise<void> {
    const drop = (): void => void socket.destroy();
    const peer = `${socket.remoteAddress ?? ''}:${socket.remotePort ?? 0}`;
    let source = parseIp(socket.remoteAddress ?? '');
    let timer = setTimeout(drop, PROXY_HEADER_TIMEOUT_MS);
    sockets.add(socket);
    socket.on('error', drop).once('close', () => {
      clearTimeout(timer);
      sockets.delete(socket);
    });
    if (source !== undefined && inRanges(source, proxies)) {
      source = (await readHeader(socket, readProxyHeader)).source ?? source;
    }
    const leave = source && !socket.destroyed && crowd.join(partyOf(source), drop);
    if (source === undefined || !leave) return drop();
    clearTimeout(timer);
    timer = setTimeout(drop, lifetimeMs);
    sources.set(peer, source);
    socket.once('close', () => {
      leave();
      sources.delete(peer);
    });
    onConnection(socket, source);
  }

  const server = createServer(
    { noDelay: true },
    (socket) => void enter(socket).catch(() => socket.destroy()),
  );
  // The rest is room for those whose header has yet to come.
  server.maxConnections = 2 * maxConnections;
  return {
    address: await listen(server, options.address, options.flag),
    sourceOf: (peer) => sources.get(peer),
    stopListening: () => void server.close(),
    dropAll(): void {
      for (const socket of sockets) socket.destroy();
    },
  };
}
