import type { Socket } from 'node:net';
import { FairLimiter, networkOf } from '#libs/listener';

const MAX_CONNECTIONS = 512;

/** The connections that have not proved a secret. They are few and short-lived, and take no user's place. */
export class UnauthenticatedConnections {
  private readonly limiter = new FairLimiter(MAX_CONNECTIONS);
  /** By the connection's two ends, which is all that a TLS socket shows of the TCP socket under it. */
  private readonly releases = new Map<string, () => void>();

  constructor(private readonly lifetimeMs: number) {}

  add(socket: Socket): void {
    const drop = (): void => void socket.destroy();
    const leave = this.limiter.join(networkOf(socket.remoteAddress), drop);
    if (leave === undefined) return drop();
    const ends = endsOf(socket);
    const timer = setTimeout(drop, this.lifetimeMs);
    const release = (): void => {
      clearTimeout(timer);
      leave();
      if (this.releases.get(ends) === release) this.releases.delete(ends);
    };
    this.releases.set(ends, release);
    socket.once('close', release);
  }

  /** Lifts the bounds from a connection. It says false if that has been done before. */
  admit(socket: Socket): boolean {
    const release = this.releases.get(endsOf(socket));
    release?.();
    return release !== undefined;
  }

  dropAll(): void {
    this.limiter.dropAll();
  }
}

function endsOf({ remoteAddress, remotePort, localAddress }: Socket): string {
  return [remoteAddress, remotePort, localAddress].join(' ');
}
