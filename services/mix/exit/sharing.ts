import { type Message, ProtocolError, SharedChannel, type StreamCarrier, type StreamEnd } from '#libs/onion';
import { TokenBucket } from '#libs/timing';

/** Of all channels together, the streams after each one's first. */
const LATER_OPENS = { capacity: 5000, growth: 2.5, intervalMs: 1 };

/**
 * Lets a channel carry several connections to one host and port. The first mix counts only channels, so the
 * further ones are bounded here, in number and rate. One that is refused can take a channel of its own.
 */
export class Sharing {
  private extra = 0;
  private readonly laterOpens = new TokenBucket(LATER_OPENS, performance.now());

  constructor(
    private readonly openOne: (carrier: StreamCarrier) => StreamEnd,
    /** With 0, no channel is shared. */
    private readonly maxExtra: number,
  ) {}

  /** The first message that is no cover says which kind of channel it is. */
  openEnd(carrier: StreamCarrier): StreamEnd {
    let [end, isShared] = [undefined as StreamEnd | undefined, false];
    return {
      receive: (message) => {
        if (message.type === 'cover') return;
        if (end === undefined) isShared = message.stream !== undefined && this.maxExtra > 0;
        if (isShared !== (message.stream !== undefined)) throw new ProtocolError('a stream is out of place');
        (end ??= isShared ? this.share(carrier) : this.openOne(carrier)).receive(message);
      },
      lose: () => end?.lose(),
    };
  }

  private share(carrier: StreamCarrier): StreamEnd {
    const channel = new SharedChannel((message) => carrier.send(message));
    let destination: string | undefined;
    const begin = (message: Message): void => {
      const named = message.type === 'open' ? `${message.host} ${message.port}` : undefined;
      if (named === undefined || named !== (destination ??= named) || !channel.hasRoom)
        throw new ProtocolError('a stream is beyond what a channel may carry');
      const isExtra = channel.size > 0;
      const isFull = isExtra && this.extra >= this.maxExtra;
      const isBusy = channel.opened > 0 && (isFull || !this.laterOpens.take(1, performance.now()));
      if (isExtra) this.extra++;
      channel.add(isBusy ? refuse : this.openOne, () => channel.size > 0 && this.extra--);
    };
    return {
      receive(message) {
        const { stream = 0 } = message;
        if (stream > channel.opened) throw new ProtocolError('a stream is out of turn');
        if (stream === channel.opened) begin(message);
        channel.receive(message, stream);
      },
      lose: () => channel.loseAll(),
    };
  }
}

function refuse(carrier: StreamCarrier): StreamEnd {
  return {
    receive() {
      carrier.send({ type: 'refused', cause: 'busy' });
      carrier.release();
    },
    lose: () => undefined,
  };
}
