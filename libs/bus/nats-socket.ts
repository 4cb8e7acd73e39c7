// The NATS client has no option that reaches its socket, so this goes through its inner modules.
import type { Socket } from 'node:net';
import type { ConnectionOptions, NatsConnection } from 'nats';
import { NatsConnectionImpl, setTransportFactory } from 'nats/lib/src/nats-base-client';
import { nodeResolveHost, NodeTransport } from 'nats/lib/src/node_transport';

class GuardedTransport extends NodeTransport {
  private host = '';
  private isAbandoned = false;

  override async dial(server: { hostname: string; port: number }): Promise<Socket> {
    this.host = server.hostname;
    const socket = await super.dial(server);
    if (!this.isAbandoned) return socket;
    socket.destroy();
    throw new Error('connected too late');
  }

  /**
   * Without `host`, Node checks the certificate of an IP address against `localhost`. A DNS name comes first.
   */
  override startTLS(): ReturnType<NodeTransport['startTLS']> {
    const tls = { ...this.options.tls, host: this.host };
    this.options = { ...this.options, tls };
    return super.startTLS();
  }

  /** Called for a stale connection. The original first waits to flush, which a frozen server never allows. */
  override disconnect(): void {
    void this.close(new Error('the server answers no pings'));
  }

  /** The original leaves the socket open until the server has greeted and TLS stands. */
  override close(error?: Error): Promise<void> {
    this.isAbandoned = true;
    if (!this.connected) (this.socket as Socket | undefined)?.destroy();
    return super.close(error);
  }
}

export function connect(options: ConnectionOptions): Promise<NatsConnection> {
  setTransportFactory({ factory: () => new GuardedTransport(), dnsResolveFn: nodeResolveHost });
  return NatsConnectionImpl.connect(options);
}
