import type { Address } from '#libs/net';
import type { FairQueue, Message, ReceiveWindow, Refusal, StreamCarrier, StreamEnd } from '#libs/onion';
import { ChannelStream, ProtocolError } from '#libs/onion';
import { CascadeError } from '../errors';

/** Handshakes, a place among the user's channels, and the last mix's own time-out. */
const OPEN_TIMEOUT_MS = 90_000;
const RESET = new CascadeError('channel-lost', new Error('a mix ended it'));

export interface ConnectionOptions {
  readonly turns: FairQueue;
  readonly window: ReceiveWindow;
  /** The credit to grant with the `open`, beyond what every stream starts with. */
  readonly headStart: number;
  readonly mayShare: boolean;
}

/** The client's end of one connection. Its stream takes data at once, before the last mix has connected. */
export class Connection {
  readonly stream: ChannelStream;
  /** Resolves when the last mix has connected. Otherwise the stream fails, with the same error. */
  readonly opened: Promise<void>;
  /** Comes if the stream closes, or takes too long, before the last mix has connected. */
  readonly givenUp: AbortSignal;
  private onOpened: () => void = () => undefined;
  private carrier: StreamCarrier | undefined;
  /** All that has been sent until the last mix has connected. The first credit bounds it. */
  private unconfirmed: Message[] | undefined;

  constructor({ host, port }: Address, { turns, window, headStart, mayShare }: ConnectionOptions) {
    const cells = window.widen(headStart);
    this.unconfirmed = [
      { type: 'open', host, port },
      ...(cells > 0 ? [{ type: 'credit', cells } as const] : []),
    ];
    const send = (message: Message): void => {
      this.unconfirmed?.push(
        message.type === 'data' ? { ...message, bytes: Buffer.from(message.bytes) } : message,
      );
      this.carrier?.send(message);
    };
    const release = (): void => this.carrier?.release();
    this.stream = new ChannelStream({ turns, isShared: mayShare, send, release }, window);
    const opening = new AbortController();
    const deadline = setTimeout(() => this.stream.destroy(new CascadeError('timed-out')), OPEN_TIMEOUT_MS);
    const giveUp = (): void => {
      clearTimeout(deadline);
      opening.abort();
    };
    this.stream.once('close', giveUp);
    this.givenUp = opening.signal;
    this.opened = new Promise((resolve, reject) => {
      this.onOpened = () => {
        clearTimeout(deadline);
        this.stream.off('close', giveUp);
        resolve();
      };
      // It may fail before whoever opened it has had a turn. They then find it destroyed, with the error.
      this.stream.on('error', reject);
    });
    this.opened.catch(() => undefined);
  }

  /** Sends the connection on its way. If the last mix is too busy for it there, `onBusy` may find another. */
  attach(carrier: StreamCarrier, onBusy?: () => void): StreamEnd {
    this.carrier = carrier;
    for (const message of this.unconfirmed ?? []) carrier.send(message);
    const onRefusal = (cause: Refusal): void => {
      if (cause !== 'busy' || onBusy === undefined) return void this.stream.destroy(new CascadeError(cause));
      this.carrier = undefined;
      carrier.release();
      onBusy();
    };
    return {
      receive: (message) => {
        if (this.unconfirmed === undefined) return this.stream.receive(message);
        if (message.type === 'refused') return onRefusal(message.cause);
        if (message.type !== 'opened') throw new ProtocolError('a reply is out of place');
        this.unconfirmed = undefined;
        this.onOpened();
      },
      lose: (cause) => {
        if (this.carrier === carrier) this.stream.lose(cause ?? RESET);
      },
    };
  }
}
