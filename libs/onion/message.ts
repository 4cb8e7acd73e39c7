// What the client and the last mix say to each other inside the last layer.
//   message: type (1) | length of the payload (2) | payload | zeros
// In a shared channel the type is 64 higher, and the stream's number (1) stands before the payload.
import { MESSAGE_HEADER_BYTES, STREAM_NUMBER_BYTES } from './geometry';
import { ProtocolError } from './protocol-error';

/** Why the last mix did not connect. A cause's number on the wire is its place here. */
export const REFUSALS = [
  'failed',
  'not-allowed',
  'name-not-found',
  'connection-refused',
  'host-unreachable',
  'network-unreachable',
  'timed-out',
  'busy',
] as const;
export type Refusal = (typeof REFUSALS)[number];

export const MAX_HOST_BYTES = 255;

/** `stream` is set in a shared channel, except for cover. */
export type Message = Content & { readonly stream?: number };

export type Content =
  | { readonly type: 'cover' }
  | { readonly type: 'open'; readonly host: string; readonly port: number }
  | { readonly type: 'opened' }
  | { readonly type: 'refused'; readonly cause: Refusal }
  | { readonly type: 'data'; readonly bytes: Buffer }
  /** In a lane of version 2, it counts bytes. */
  | { readonly type: 'credit'; readonly cells: number }
  | { readonly type: 'end' }
  | { readonly type: 'reset' };

/** A type's number on the wire is its place here. */
const TYPES = ['cover', 'open', 'opened', 'refused', 'data', 'credit', 'end', 'reset'] as const;
const FIRST_SHARED_TYPE = 64;
/** Types from here on are read as cover, so that a later version can add some. */
const FIRST_OPTIONAL_TYPE = 128;
const PORT_BYTES = 2;
const CREDIT_BYTES = 4;
const MALFORMED = 'a message is malformed';
const NOTHING = Buffer.alloc(0);

/** Fills all of `cell`. */
export function writeMessage(cell: Buffer, message: Message): void {
  const payload = payloadOf(message);
  const { stream } = message;
  cell.writeUInt8(typeNumberOf(message) + (stream === undefined ? 0 : FIRST_SHARED_TYPE));
  cell.writeUInt16BE(payload.length, 1);
  const start = stream === undefined ? MESSAGE_HEADER_BYTES : cell.writeUInt8(stream, MESSAGE_HEADER_BYTES);
  cell.set(payload, start);
  const end = start + payload.length;
  if (end < cell.length) cell.fill(0, end);
}

export function typeNumberOf({ type }: Content): number {
  return TYPES.indexOf(type);
}

export function payloadOf(message: Content): Buffer {
  switch (message.type) {
    case 'data':
      return message.bytes;
    case 'open': {
      const payload = Buffer.concat([Buffer.alloc(PORT_BYTES), Buffer.from(message.host, 'latin1')]);
      payload.writeUInt16BE(message.port);
      return payload;
    }
    case 'refused':
      return Buffer.of(REFUSALS.indexOf(message.cause));
    case 'credit': {
      const payload = Buffer.alloc(CREDIT_BYTES);
      payload.writeUInt32BE(message.cells);
      return payload;
    }
    default:
      return NOTHING;
  }
}

/** A data message's bytes are a view of `cell`. */
export function readMessage(cell: Buffer): Message {
  const number = cell.readUInt8(0);
  if (number <= FIRST_SHARED_TYPE || number >= FIRST_OPTIONAL_TYPE) {
    const content = readContent(cell, number >= FIRST_OPTIONAL_TYPE ? 0 : number, MESSAGE_HEADER_BYTES);
    if (content.type === 'reset') throw new ProtocolError(MALFORMED);
    return content;
  }
  const content = readContent(cell, number - FIRST_SHARED_TYPE, MESSAGE_HEADER_BYTES + STREAM_NUMBER_BYTES);
  const stream = cell.readUInt8(MESSAGE_HEADER_BYTES);
  // Spreading is slow enough to show in a download.
  return content.type === 'data' ? { type: 'data', bytes: content.bytes, stream } : { ...content, stream };
}

function readContent(cell: Buffer, typeNumber: number, start: number): Content {
  const end = start + cell.readUInt16BE(1);
  if (end > cell.length) throw new ProtocolError(MALFORMED);
  return parseContent(typeNumber, cell.subarray(start, end));
}

export function parseContent(typeNumber: number, payload: Buffer): Content {
  const [type, { length }] = [TYPES[typeNumber], payload];
  if (type === 'data' && length > 0) return { type, bytes: payload };
  if (type === 'credit' && length === CREDIT_BYTES) return { type, cells: payload.readUInt32BE() };
  if (type === 'cover') return { type };
  if ((type === 'opened' || type === 'end' || type === 'reset') && length === 0) return { type };
  if (type === 'refused' && length === 1) return { type, cause: REFUSALS[payload.readUInt8()] ?? 'failed' };
  if (type === 'open' && length >= PORT_BYTES) {
    const host = payload.toString('latin1', PORT_BYTES);
    if (isHostText(host)) return { type, host, port: payload.readUInt16BE() };
  }
  throw new ProtocolError(MALFORMED);
}

/** Whether `host` may stand in an `open` message: printable ASCII, and not too long. */
export function isHostText(host: string): boolean {
  return host.length <= MAX_HOST_BYTES && /^[\x21-\x7e]+$/.test(host);
}

/** RFC 7686 and 9476: these names belong to other systems, and asking DNS would only give them away. */
export function isOutsideDns(host: string): boolean {
  return /(^|\.)(onion|alt)\.?$/i.test(host);
}
