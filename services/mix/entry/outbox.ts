import { beginRecordFrame } from '../../../libs/onion/frame';
import type { LinkGeometry } from '../../../libs/onion/geometry';
import type { Backlogged } from '../backlog';
import type { Outgoing } from '../relay/outgoing';

/** Frames on their way to one user. */
export interface Outbox extends Backlogged {
  /** Takes this user's part of a batch. */
  add(records: readonly Outgoing[]): void;
  /** Takes a control frame or keep-alive, which goes ahead of waiting cells whatever the bandwidth limit. */
  addUrgent(frame: Buffer): void;
  /** Drops what waits, and leaves the connection between two frames. */
  close(): void;
}

export function framesOf(records: readonly Outgoing[], geometry: LinkGeometry): Buffer {
  const frames = Buffer.allocUnsafe(records.length * geometry.frameBytes);
  records.forEach((record, index) => {
    record.writeTo(beginRecordFrame(frames, index * geometry.frameBytes, geometry, record.kind, record.id));
  });
  return frames;
}
