import { beginRecordFrame, type LinkGeometry } from '#libs/onion';
import type { Backlogged } from '../backlog';
import type { Outgoing } from '../relay/outgoing';

/** Frames on their way to one user. */
export interface Outbox extends Backlogged {
  /** When the user last took something, or had nothing to take. */
  readonly progressAt: number;
  /** Takes this user's part of a batch. */
  add(records: readonly Outgoing[]): void;
  /** Takes a control frame or keep-alive, which goes ahead of waiting cells whatever the bandwidth limit. */
  addUrgent(frame: Buffer): void;
  /** Drops what waits, and leaves the connection between two frames. */
  close(): void;
}

/** Fills all of `frames`, which has room for exactly these records. */
export function writeFrames(frames: Buffer, records: readonly Outgoing[], geometry: LinkGeometry): Buffer {
  records.forEach((record, index) => {
    record.writeTo(beginRecordFrame(frames, index * geometry.frameBytes, geometry, record.kind, record.id));
  });
  return frames;
}
