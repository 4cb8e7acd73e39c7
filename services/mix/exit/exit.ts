import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { cutOff, splice } from '#libs/net';
import type { Content, Refusal } from '#libs/onion';
import { BACKLOG_SWEEP_MS, type Backlogged, overBound } from '../backlog';
import { type Connector, refusalOf, Refused } from './connector';

export interface ExitOptions {
  readonly connector: Pick<Connector, 'connect'>;
  readonly connectTimeoutMs: number;
  readonly maxBacklogBytes: number;
  readonly draining: () => boolean;
  readonly onOutcome: (outcome: 'opened' | 'stalled' | Refusal) => void;
}

/** Lets the kernel find a destination that has vanished without a word. */
const TCP_KEEP_ALIVE_MS = 60_000;
/** Each such time without progress counts against a connection as much as its backlog does. */
const STUCK_MS = 10_000;
/** Connections whose channel has ended count against no user's limit, so they have one of their own. */
const MAX_ORPHANS = 1024;

/** The cascade's side of a connection. */
export interface ExitStream extends Duplex {
  readonly bufferedBytes: number;
  readonly progress: number;
}

/** One connection to a destination. It may outlive its channel while the last of an upload is written. */
class Connection implements Backlogged {
  readonly dialling = new AbortController();
  socket: Socket | undefined;
  progressAt = performance.now();
  private progressSeen = 0;

  constructor(readonly stream: ExitStream) {}

  get backlogBytes(): number {
    return (
      this.stream.bufferedBytes + (this.socket?.readableLength ?? 0) + (this.socket?.writableLength ?? 0)
    );
  }

  noteProgress(now: number): void {
    if (this.stream.progress !== this.progressSeen) this.progressAt = now;
    this.progressSeen = this.stream.progress;
  }

  cut(): void {
    if (this.socket !== undefined) cutOff(this.socket);
    this.stream.destroy();
  }
}

/** The last mix's side towards the Internet. */
export class Exit {
  private readonly connections = new Set<Connection>();
  /** Those whose channel has ended. */
  private readonly orphans = new Set<Connection>();
  private readonly sweeper = setInterval(() => this.sweep(), BACKLOG_SWEEP_MS);

  constructor(private readonly options: ExitOptions) {}

  get connectionCount(): number {
    return this.connections.size;
  }

  stop(): void {
    clearInterval(this.sweeper);
    for (const connection of this.connections) connection.cut();
  }

  /** Gives what to call once the user's side has forgotten the stream. */
  connect(stream: ExitStream, host: string, port: number, answer: (message: Content) => void): () => void {
    const connection = new Connection(stream);
    this.connections.add(connection);
    stream.on('error', () => undefined);
    const forgetIfDone = (): void => {
      if (!stream.destroyed || connection.socket?.destroyed === false) return;
      this.connections.delete(connection);
      this.orphans.delete(connection);
    };
    stream.once('close', () => {
      if (connection.socket === undefined) connection.dialling.abort();
      forgetIfDone();
    });

    this.dial(connection, host, port).then(
      (socket) => {
        if (stream.destroyed) return void socket.resetAndDestroy();
        connection.socket = socket.setKeepAlive(true, TCP_KEEP_ALIVE_MS);
        socket.once('close', forgetIfDone);
        answer({ type: 'opened' });
        this.options.onOutcome('opened');
        splice(socket, stream);
      },
      (error: unknown) => {
        if (stream.destroyed) return;
        answer({ type: 'refused', cause: refusalOf(error) });
        this.options.onOutcome(refusalOf(error));
        stream.destroy();
      },
    );
    return () => {
      if (this.connections.has(connection)) this.orphans.add(connection);
    };
  }

  private async dial({ dialling }: Connection, host: string, port: number): Promise<Socket> {
    if (this.options.draining()) throw new Refused('busy');
    const timer = setTimeout(() => dialling.abort(new Refused('timed-out')), this.options.connectTimeoutMs);
    try {
      return await this.options.connector.connect(host, port, dialling.signal);
    } finally {
      clearTimeout(timer);
    }
  }

  private sweep(): void {
    const now = performance.now();
    for (const connection of this.connections) connection.noteProgress(now);
    const blame = ({ backlogBytes, progressAt }: Connection): number =>
      backlogBytes * (now - progressAt + STUCK_MS);
    const surplus = [...this.orphans].sort((a, b) => b.progressAt - a.progressAt).slice(MAX_ORPHANS);
    for (const connection of new Set([
      ...surplus,
      ...overBound(this.connections, this.options.maxBacklogBytes, blame),
    ])) {
      connection.cut();
      this.options.onOutcome('stalled');
    }
  }
}
