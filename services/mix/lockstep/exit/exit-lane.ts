import { Lane, type LaneStream, STREAM_LIMITS } from '#libs/lockstep';
import { ProtocolError } from '#libs/onion';
import { TokenBucket } from '#libs/timing';

const RESET = new Error('the user has ended the stream');
/** A client that keeps to the limits can seem to pass them, but never by this factor. */
const TOLERANCE = 2;

/** Connects the stream, one of `held` in its lane, and gives it its answer. False if the mix has no room. */
export type Connect = (stream: LaneStream, host: string, port: number, held: number) => boolean;

/** Once the exit is half full a lane may hold ever fewer, so that those which hold most are refused first. */
export function streamsAllowed(connections: number, maxConnections: number): number {
  return Math.ceil(STREAM_LIMITS.atOnce * Math.min(1, 2 * (1 - connections / maxConnections)));
}

/** A lane at the last mix, with the limits that the first mix cannot keep for it. */
export class ExitLane {
  readonly lane: Lane;
  private readonly opens: TokenBucket;
  private now: number;
  private isBroken = false;

  constructor(connect: Connect, now: number) {
    const { atOnce, opens } = STREAM_LIMITS;
    this.now = now;
    this.opens = new TokenBucket({ ...opens, capacity: TOLERANCE * opens.capacity }, now);
    this.lane = new Lane({
      resetError: RESET,
      onOpen: (stream, host, port) => {
        this.opens.charge(1, this.now);
        const spare = this.opens.available(this.now);
        if (this.lane.size > TOLERANCE * atOnce || spare < -opens.capacity) {
          throw new ProtocolError('a lane opens streams without end');
        }
        if (this.lane.size <= atOnce && spare >= 0 && connect(stream, host, port, this.lane.size)) return;
        stream.begin({ type: 'refused', cause: 'busy' });
        // Otherwise it would keep what has come with the open, for a reader that there is not.
        stream.destroy();
      },
    });
  }

  /** A lane that breaks the protocol loses its streams and is heard no more. Its rounds go on. */
  take(messages: Buffer, now: number): void {
    this.now = now;
    try {
      if (!this.isBroken) this.lane.unpack(messages);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.isBroken = true;
      this.lane.resetAll(error);
    }
  }
}
