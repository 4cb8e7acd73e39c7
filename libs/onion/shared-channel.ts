import type { Message } from './message';

/** The streams that a channel may carry in its life, and at once. */
export const SHARED_STREAMS = { inAll: 64, atOnce: 16 };

/** What one end of a connection needs of its channel. */
export interface StreamCarrier {
  readonly isShared: boolean;
  send(message: Message): void;
  /** Ends the connection, after everything that was sent. */
  release(): void;
}

/** One end of a connection, as its channel sees it. */
export interface StreamEnd {
  /** Throws `ProtocolError` if the message is out of place. */
  receive(message: Message): void;
  lose(cause?: Error): void;
}

interface Stream {
  end: StreamEnd | undefined;
  readonly ended: Set<'sent' | 'received'>;
  readonly onGone: () => void;
}

/**
 * The streams of one shared channel, at either end. To its own end each looks like a channel of its own. Both
 * ends forget a stream at a `reset`, or once `end` has gone both ways.
 */
export class SharedChannel {
  /** How many it has had, which is also the next one's number. */
  opened = 0;
  private readonly streams = new Map<number, Stream>();

  constructor(private readonly send: (message: Message) => void) {}

  get size(): number {
    return this.streams.size;
  }

  get hasRoom(): boolean {
    return this.opened < SHARED_STREAMS.inAll && this.size < SHARED_STREAMS.atOnce;
  }

  add(createEnd: (carrier: StreamCarrier) => StreamEnd, onGone: () => void): void {
    const number = this.opened++;
    const stream: Stream = { end: undefined, ended: new Set(), onGone };
    this.streams.set(number, stream);
    stream.end = createEnd({
      isShared: true,
      send: (message) => {
        if (!this.streams.has(number)) return;
        // Spreading is slow enough to show in a download.
        if (message.type === 'data') return this.send({ type: 'data', bytes: message.bytes, stream: number });
        this.send({ ...message, stream: number });
        if (message.type === 'end' && stream.ended.add('sent').size === 2) this.forget(number);
      },
      release: () => {
        if (this.streams.has(number)) this.send({ type: 'reset', stream: number });
        this.forget(number);
      },
    });
  }

  /** A message for a stream that is gone may have crossed its end, and is dropped. */
  receive(message: Message, number: number): void {
    const stream = this.streams.get(number);
    if (stream === undefined || message.type === 'reset') return this.forget(number);
    stream.end?.receive(message);
    if (message.type === 'end' && stream.ended.add('received').size === 2) this.forget(number);
  }

  loseAll(cause?: Error): void {
    for (const number of this.streams.keys()) this.forget(number, cause);
  }

  private forget(number: number, cause?: Error): void {
    const stream = this.streams.get(number);
    this.streams.delete(number);
    stream?.end?.lose(cause);
    stream?.onGone();
  }
}
