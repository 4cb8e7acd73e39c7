import type { Writable } from 'node:stream';
import type { LinkGeometry, Loan, RecordKind } from '#libs/onion';
import { beginRecordFrame, FairQueue, keepAliveFrame, PIECE_FRAMES, piecePool } from '#libs/onion';

/**
 * The client's side of its link, towards the first mix. Frames leave in the order in which they are begun.
 */
export interface Uplink {
  /** Streams put their data in through this. */
  readonly turns: FairQueue;
  readonly unsentFrames: number;
  /** Gives the cell of a new frame, which the caller fills at once. */
  begin(kind: RecordKind, id: number): Buffer;
  /** Resolves when a few milliseconds of computing would not show on the link. */
  quiet(): Promise<void>;
  /** The first mix asks for this many rounds to be left out. */
  pause?(rounds: number): void;
  /** Writes what has been begun, and no more after it. */
  close(): void;
}

/** Above this, streams wait. It is also what a new request may find ahead of it. */
const MAX_UNSENT_FRAMES = 128;

/** Sends each frame in the turn of the event loop in which it was made. */
export class EagerUplink implements Uplink {
  readonly turns = new FairQueue(() => MAX_UNSENT_FRAMES - this.unsentFrames, Infinity);
  private piece: Loan = piecePool.lend(0);
  private sent = 0;
  private filled = 0;
  private flushing: NodeJS.Immediate | undefined;
  private readonly keepingAlive: NodeJS.Timeout;

  constructor(
    private readonly socket: Writable,
    private readonly geometry: LinkGeometry,
    keepAliveMs: number,
  ) {
    this.keepingAlive = setInterval(() => {
      if (socket.writableLength === 0) socket.write(keepAliveFrame());
    }, keepAliveMs);
  }

  get unsentFrames(): number {
    return Math.ceil((this.socket.writableLength + this.filled - this.sent) / this.geometry.frameBytes);
  }

  begin(kind: RecordKind, id: number): Buffer {
    const { frameBytes } = this.geometry;
    if (this.filled === this.piece.bytes.length) {
      this.flush();
      this.piece = piecePool.lend(PIECE_FRAMES * frameBytes);
      this.sent = this.filled = 0;
    }
    this.flushing ??= setImmediate(() => this.flush());
    this.filled += frameBytes;
    return beginRecordFrame(this.piece.bytes, this.filled - frameBytes, this.geometry, kind, id);
  }

  quiet(): Promise<void> {
    return Promise.resolve();
  }

  close(): void {
    this.flush();
    clearInterval(this.keepingAlive);
  }

  private flush(): void {
    clearImmediate(this.flushing);
    this.flushing = undefined;
    if (this.filled > this.sent && this.socket.writable) {
      const { bytes, giveBack } = this.piece;
      const isLastPart = this.filled === bytes.length;
      this.socket.write(bytes.subarray(this.sent, this.filled), () => {
        if (isLastPart) giveBack();
        this.turns.serve();
      });
    }
    this.sent = this.filled;
  }
}
