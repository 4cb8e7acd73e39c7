import type { Writable } from 'node:stream';
import { type LinkGeometry, PIECE_FRAMES, piecePool } from '#libs/onion';
import type { Outgoing } from '../relay/outgoing';
import { type Outbox, writeFrames } from './outbox';
import type { Throttle } from './throttle';

/** The most that is handed to the socket before it has taken some, so that progress shows on a slow link. */
const SOCKET_BUFFER_BYTES = 256 * 1024;

/** Frames leave as fast as the user's bandwidth and link allow. Bandwidth is charged piece by piece. */
export class EagerOutbox implements Outbox {
  progressAt = performance.now();
  private readonly pieces: { bytes: Buffer; giveBack?: () => void }[] = [];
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
      const part = records.slice(first, first + PIECE_FRAMES);
      const bytes = part.length * this.geometry.frameBytes;
      // A short piece that has to queue gets a buffer of its own size, so that the backlog is counted truly.
      const mayBorrow = part.length === PIECE_FRAMES || this.pieces.length === 0;
      const piece = mayBorrow ? piecePool.lend(bytes) : { bytes: Buffer.allocUnsafe(bytes) };
      writeFrames(piece.bytes, part, this.geometry);
      this.pieces.push(piece);
      this.queuedBytes += piece.bytes.length;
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
      this.queuedBytes -= piece.bytes.length;
      this.throttle.charge(piece.bytes.length);
      this.write(piece.bytes, piece.giveBack);
    }
  };

  private write(bytes: Buffer, onWritten?: () => void): void {
    if (this.socket.writableLength === 0) this.progressAt = performance.now();
    this.socket.write(bytes, () => {
      onWritten?.();
      this.progressAt = performance.now();
      this.pump();
    });
  }
}
