//   record: kind (1) | channel id (6) | cell
// Every record on a link has the same size, whatever its kind.
import { randomInt } from 'node:crypto';
import { CHANNEL_ID_BYTES, RECORD_HEADER_BYTES } from './geometry';
import { ProtocolError } from './protocol-error';

export enum RecordKind {
  /** The first cell of a channel on a link: a hello. It travels towards the exit only. */
  Create = 1,
  Cell = 2,
  /** The sender has forgotten the channel. The cell is all zeros. */
  Release = 3,
}

export interface ChannelRecord {
  readonly kind: RecordKind;
  readonly id: number;
  /** A view of the bytes that the record was read from. */
  readonly cell: Buffer;
}

const KINDS = [undefined, RecordKind.Create, RecordKind.Cell, RecordKind.Release];
const MAX_CHANNEL_ID = 2 ** (8 * CHANNEL_ID_BYTES) - 1;

export function readRecord(bytes: Buffer, start: number, recordBytes: number): ChannelRecord {
  const kind = KINDS[bytes.readUInt8(start)];
  if (kind === undefined) throw new ProtocolError('a record is of no known kind');
  const id = bytes.readUIntBE(start + 1, CHANNEL_ID_BYTES);
  return { kind, id, cell: bytes.subarray(start + RECORD_HEADER_BYTES, start + recordBytes) };
}

/** Writes a record's header and gives its cell, all of which the caller must fill. */
export function beginRecord(
  bytes: Buffer,
  start: number,
  recordBytes: number,
  kind: RecordKind,
  id: number,
): Buffer {
  bytes.writeUInt8(kind, start);
  bytes.writeUIntBE(id, start + 1, CHANNEL_ID_BYTES);
  return bytes.subarray(start + RECORD_HEADER_BYTES, start + recordBytes);
}

/** Fills `cell` with `content` and then zeros. */
export function writePadded(cell: Buffer, content: Uint8Array): void {
  cell.set(content);
  if (content.length < cell.length) cell.fill(0, content.length);
}

export function randomChannelId(): number {
  return randomInt(MAX_CHANNEL_ID);
}

export function unusedChannelId(table: ReadonlyMap<number, unknown>): number {
  for (;;) {
    const id = randomChannelId();
    if (!table.has(id)) return id;
  }
}
