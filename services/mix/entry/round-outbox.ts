import type { Writable } from 'node:stream';
import { keepAliveFrame, type LinkGeometry, MIN_FRAME_BYTES, RESERVED_REPLIES } from '#libs/onion';
import type { Outgoing } from '../relay/outgoing';
import { type Outbox, writeFrames } from './outbox';
import type { Throttle } from './throttle';

const NOTHING: Buffer = Buffer.alloc(0);

/**
 * Writes the same number of bytes in every round: control frames, then cells, then padding. A frame that does
 * not fit goes on in the next round. Channels take turns, so that a download does not hold up a page.
 */
export class RoundOutbox implements Outbox {
  progressAt = performance.now();
  private readonly urgent: Buffer[] = [];
  private readonly channels = new Map<number, Buffer[]>();
  /** The rest of the frame at which the last round ended. */
  private begun = NOTHING;
  private queuedBytes = 0;

  constructor(
    private readonly socket: Writable,
    private readonly throttle: Throttle,
    private readonly geometry: LinkGeometry,
    private readonly replyCells: number,
  ) {}

  get backlogBytes(): number {
    return this.queuedBytes + this.socket.writableLength;
  }

  add(records: readonly Outgoing[]): void {
    for (const record of records) {
      const frames = this.channels.get(record.id) ?? [];
      frames.push(writeFrames(Buffer.allocUnsafe(this.geometry.frameBytes), [record], this.geometry));
      this.channels.set(record.id, frames);
      this.queuedBytes += this.geometry.frameBytes;
    }
  }

  addUrgent(frame: Buffer): void {
    this.urgent.push(frame);
    this.queuedBytes += frame.length;
  }

  sendRound(): void {
    // A link that cannot keep up misses rounds, whatever they would have held.
    if (this.socket.writableLength > 0) return;
    const round = Buffer.allocUnsafe(this.replyCells * this.geometry.frameBytes);
    for (let filled = 0; filled < round.length;) {
      if (this.begun.length === 0) this.begun = this.nextFrame() ?? this.padding(round.length - filled);
      const copied = this.begun.copy(round, filled);
      this.begun = this.begun.subarray(copied);
      filled += copied;
    }
    this.progressAt = performance.now();
    this.socket.write(round);
  }

  /** Drops the cells of the channel that has most, and gives its id, unless none has more than it may. */
  dropLongestQueue(): number | undefined {
    let longest: { id?: number; frames: number } = { frames: RESERVED_REPLIES };
    for (const [id, { length }] of this.channels)
      if (length > longest.frames) longest = { id, frames: length };
    if (longest.id === undefined) return undefined;
    this.channels.delete(longest.id);
    this.queuedBytes -= longest.frames * this.geometry.frameBytes;
    return longest.id;
  }

  close(): void {
    if (this.begun.length > 0 && this.socket.writable) this.socket.write(this.begun);
    this.begun = NOTHING;
    this.urgent.length = 0;
    this.channels.clear();
    this.queuedBytes = 0;
  }

  private nextFrame(): Buffer | undefined {
    const frame = this.urgent.shift() ?? this.nextCell();
    this.queuedBytes -= frame?.length ?? 0;
    return frame;
  }

  private nextCell(): Buffer | undefined {
    const [turn] = this.channels;
    if (turn === undefined || !this.throttle.allows()) return undefined;
    const [id, frames] = turn;
    this.channels.delete(id);
    if (frames.length > 1) this.channels.set(id, frames);
    this.throttle.charge(this.geometry.frameBytes);
    return frames.shift();
  }

  private padding(wanted: number): Buffer {
    return keepAliveFrame(Math.max(MIN_FRAME_BYTES, Math.min(wanted, this.geometry.frameBytes)));
  }
}
