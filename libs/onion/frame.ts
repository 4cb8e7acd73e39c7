//   frame: length of the rest (2) | kind (1) | body
// For the kinds of a record, what follows the length is exactly that record.
import { FRAME_HEADER_BYTES, type LinkGeometry } from './geometry';
import { ProtocolError } from './protocol-error';
import { beginRecord, type ChannelRecord, readRecord, type RecordKind } from './record';

const CONTROL = 16;
const KEEP_ALIVE = 17;
/** Kinds from here on are skipped, so that a later version can add some. */
const FIRST_OPTIONAL_KIND = 128;

export const MAX_FRAME_BYTES = FRAME_HEADER_BYTES + 0xffff;
export const MIN_FRAME_BYTES = FRAME_HEADER_BYTES + 1;

export type Frame = { readonly bytes: number } & (
  | { readonly type: 'record'; readonly record: ChannelRecord }
  | { readonly type: 'control'; readonly body: Buffer }
  | { readonly type: 'keep-alive' }
);

/** Writes a record's frame as far as its cell, and gives that cell to fill. */
export function beginRecordFrame(
  bytes: Buffer,
  start: number,
  { recordBytes }: LinkGeometry,
  kind: RecordKind,
  id: number,
): Buffer {
  bytes.writeUInt16BE(recordBytes, start);
  return beginRecord(bytes, start + FRAME_HEADER_BYTES, recordBytes, kind, id);
}

export function controlFrame(body: Uint8Array): Buffer {
  const frame = blankFrame(CONTROL, MIN_FRAME_BYTES + body.length);
  frame.set(body, MIN_FRAME_BYTES);
  return frame;
}

/** A keep-alive's body means nothing, so it also serves as padding. */
export function keepAliveFrame(frameBytes = MIN_FRAME_BYTES): Buffer {
  return blankFrame(KEEP_ALIVE, frameBytes);
}

function blankFrame(kind: number, frameBytes: number): Buffer {
  const frame = Buffer.alloc(frameBytes);
  frame.writeUInt16BE(frameBytes - FRAME_HEADER_BYTES);
  frame.writeUInt8(kind, FRAME_HEADER_BYTES);
  return frame;
}

/** Cuts a byte stream into frames. Only a frame that straddles two chunks is copied. */
export class FrameReader {
  private readonly chunks: Buffer[] = [];
  private offset = 0;
  private unread = 0;

  constructor(
    private readonly geometry: LinkGeometry,
    public maxFrameBytes: number,
  ) {}

  get bufferedBytes(): number {
    return this.unread;
  }

  push(chunk: Buffer): void {
    if (chunk.length === 0) return;
    this.unread += chunk.length;
    // A peer that sends a byte at a time must not cost a list entry, or a pinned buffer, for each.
    const last = this.chunks.at(-1);
    if (last !== undefined && last.length + chunk.length < this.geometry.frameBytes) {
      this.chunks[this.chunks.length - 1] = Buffer.concat([last, chunk]);
    } else {
      this.chunks.push(chunk);
    }
  }

  /** The next frame, or undefined until all of it has come. */
  next(): Frame | undefined {
    if (this.unread < FRAME_HEADER_BYTES) return undefined;
    const bytes = FRAME_HEADER_BYTES + ((this.peek(0) << 8) | this.peek(1));
    if (bytes < MIN_FRAME_BYTES || bytes > this.maxFrameBytes) {
      throw new ProtocolError('a frame has an impossible length');
    }
    if (this.unread < bytes) return undefined;

    const first = this.chunks[0];
    const start = this.offset;
    if (first === undefined || start + bytes >= first.length) return this.read(this.take(bytes), 0, bytes);
    this.offset += bytes;
    this.unread -= bytes;
    return this.read(first, start, bytes);
  }

  private read(chunk: Buffer, start: number, bytes: number): Frame {
    const kind = chunk.readUInt8(start + FRAME_HEADER_BYTES);
    if (kind === CONTROL) {
      return { type: 'control', bytes, body: chunk.subarray(start + MIN_FRAME_BYTES, start + bytes) };
    }
    if (kind === KEEP_ALIVE || kind >= FIRST_OPTIONAL_KIND) return { type: 'keep-alive', bytes };
    if (bytes !== this.geometry.frameBytes) throw new ProtocolError('a cell has the wrong size');
    const record = readRecord(chunk, start + FRAME_HEADER_BYTES, this.geometry.recordBytes);
    return { type: 'record', bytes, record };
  }

  private peek(index: number): number {
    const first = this.chunks[0];
    const at = this.offset + index;
    return first?.[at] ?? this.chunks[1]?.[at - (first?.length ?? 0)] ?? 0;
  }

  private take(bytes: number): Buffer {
    const part = this.takeFromFirstChunk(bytes);
    if (part.length === bytes) return part;
    const whole = Buffer.allocUnsafe(bytes);
    for (let filled = part.copy(whole); filled < bytes;) {
      filled += this.takeFromFirstChunk(bytes - filled).copy(whole, filled);
    }
    return whole;
  }

  private takeFromFirstChunk(maxBytes: number): Buffer {
    const first = this.chunks[0];
    if (first === undefined) throw new RangeError('read past the buffered bytes');
    const part = first.subarray(this.offset, this.offset + maxBytes);
    this.offset += part.length;
    this.unread -= part.length;
    if (this.offset === first.length) {
      this.chunks.shift();
      this.offset = 0;
    }
    return part;
  }
}
