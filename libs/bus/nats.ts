import { setTimeout as sleep } from 'node:timers/promises';
import type { ConnectionOptions, NatsConnection } from 'nats';
import { messageOf } from '#libs/input';
import { formatAddress, type ServerUrl } from '#libs/net';
import type { Logger } from '#libs/telemetry';
import { connect } from './nats-socket';
import type { Transport, TransportListener } from './transport';

const CONNECT_TIMEOUT_MS = 3000;
const RECONNECT_MS = 500;
/** Two unanswered pings end a connection, which also bounds what piles up before a frozen server. */
const PING_INTERVAL_MS = 3000;

export interface NatsOptions {
  readonly url: ServerUrl;
  /** PEM roots for the server's certificate, in place of the system's. */
  readonly ca?: string;
  readonly subject: string;
  readonly log: Logger;
}

/**
 * Stays connected to NATS for ever. The loop is our own, since the client's cannot be stopped before its
 * first connection and gives up on a repeated authentication error.
 */
export class NatsTransport implements Transport {
  private connection?: NatsConnection;
  private readonly closing = new AbortController();

  constructor(
    private readonly options: NatsOptions,
    private readonly listener: TransportListener,
  ) {
    void this.stayConnected();
  }

  maxMessageBytes(): number | undefined {
    return this.connection?.isClosed() === false ? this.connection.info?.max_payload : undefined;
  }

  send(message: Uint8Array): void {
    this.connection?.publish(this.options.subject, message);
  }

  async close(): Promise<void> {
    this.closing.abort();
    await this.connection?.close();
  }

  private async stayConnected(): Promise<void> {
    const { signal } = this.closing;
    let reported: string | undefined;
    while (!signal.aborted) {
      const cause = await this.serve(() => (reported = undefined)).catch(messageOf);
      if (cause !== undefined && cause !== reported) this.options.log.warn({ cause }, 'NATS is unreachable');
      reported = cause;
      await sleep(RECONNECT_MS * (1 + Math.random()), undefined, { signal }).catch(() => undefined);
    }
  }

  /** Runs one connection, and gives the cause of its end unless that was `close`. */
  private async serve(onConnected: () => void): Promise<string | undefined> {
    const connection = await connect(connectionOptions(this.options));
    const closed = connection.closed();
    try {
      connection.subscribe(this.options.subject, {
        callback: (error, message) => {
          if (error === null) this.listener.onMessage(message.data);
          else this.options.log.warn({ cause: error.message }, 'NATS refused the subscription');
        },
      });
      await Promise.race([connection.flush(), closed]);
      if (!this.closing.signal.aborted && !connection.isClosed()) {
        this.connection = connection;
        this.options.log.info('connected to NATS');
        onConnected();
        this.listener.onConnected();
        await closed;
      }
    } finally {
      this.connection = undefined;
      await connection.close();
    }
    return this.closing.signal.aborted ? undefined : messageOf((await closed) ?? 'the connection was lost');
  }
}

function connectionOptions({ url, ca }: NatsOptions): ConnectionOptions {
  const { user, password } = url;
  // As in NATS's own tools, a secret without a partner is a token.
  const login =
    user !== undefined && password !== undefined ? { user, pass: password } : { token: user ?? password };
  return {
    ...login,
    ...(url.scheme === 'tls' || ca !== undefined ? { tls: { ca } } : {}),
    servers: url.addresses.map(formatAddress),
    reconnect: false,
    noEcho: true,
    timeout: CONNECT_TIMEOUT_MS,
    pingInterval: PING_INTERVAL_MS,
    maxPingOut: 2,
  };
}
