import type { Socket } from 'node:net';

/** Holds at most `max` connections, and closes the oldest to make room. */
export class BoundedSockets {
  /** By peer, since a TLS socket and the TCP socket under it are different objects. */
  private readonly sockets = new Map<string, Socket>();

  constructor(private readonly max: number) {}

  add(socket: Socket): void {
    const peer = peerOf(socket);
    this.sockets.get(peer)?.destroy();
    this.sockets.set(peer, socket);
    socket.once('close', () => {
      if (this.sockets.get(peer) === socket) this.sockets.delete(peer);
    });
    for (const [oldestPeer, oldest] of this.sockets) {
      if (this.sockets.size <= this.max) break;
      this.sockets.delete(oldestPeer);
      oldest.destroy();
    }
  }

  forget(socket: Socket): void {
    this.sockets.delete(peerOf(socket));
  }

  destroyAll(): void {
    for (const socket of this.sockets.values()) socket.destroy();
  }
}

function peerOf({ remoteAddress, remotePort, localAddress }: Socket): string {
  return [remoteAddress, remotePort, localAddress].join(' ');
}
