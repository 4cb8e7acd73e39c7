import type { Writable } from 'node:stream';
import type { LinkGeometry } from '../../../libs/onion/geometry';
import type { Outgoing } from '../relay/outgoing';
import { framesOf, type Outbox } from './outbox';
import type { Throttle } from './throttle';

/** The most that is handed to the socket before it has taken some, so that progress shows on a slow link. */
const SOCKET_BUFFER_BYTES = 256 * 1024;
/** The replies that are written in one piece. A piece is also the step in which bandwidth is charged. */
const PIECE_FRAMES = 64;

/** Frames leave as fast as the user's bandwidth and link allow. */
export class EagerOutbox implements Outbox {
  progressAt = performance.now();
  private readonly pieces: Buffer[] = [];
  private queuedBytes = 0;

  constructor(
    private readonly socket: Writable,
    private readonly throttle: Throttle,
    private readonly geometry: LinkGeometry,
  ) {}

  get backlogBytes(): number {
    return this.queuedBytes + this.socket.writableLength;
  }

  add(records: readonly Outgoing[]): void {
    if (this.backlogBytes === 0) this.progressAt = performance.now();
    for (let first = 0; first < records.length; first += PIECE_FRAMES) {
      const piece = framesOf(records.slice(first, first + PIECE_FRAMES), this.geometry);
      this.pieces.push(piece);
      this.queuedBytes += piece.length;
      this.pump();
    }
  }

  addUrgent(frame: Buffer): void {
    this.write(frame);
  }

  close(): void {
    this.pieces.length = 0;
    this.queuedBytes = 0;
  }

  private readonly pump = (): void => {
    while (this.socket.writableLength < SOCKET_BUFFER_BYTES && this.pieces.length > 0) {
      const piece = this.throttle.allows(this.pump) ? this.pieces.shift() : undefined;
      if (piece === undefined) return;
      this.queuedBytes -= piece.length;
      this.throttle.charge(piece.length);
      this.write(piece);
    }
  };

  private write(bytes: Buffer): void {
    if (this.socket.writableLength === 0) this.progressAt = performance.now();
    this.socket.write(bytes, () => {
      this.progressAt = performance.now();
      this.pump();
    });
  }
}
