// What the client and the last mix say to each other inside the last layer.
//   message: type (1) | length of the payload (2) | payload | zeros
import { MESSAGE_HEADER_BYTES } from './geometry';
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

export type Message =
  | { readonly type: 'cover' }
  | { readonly type: 'open'; readonly host: string; readonly port: number }
  | { readonly type: 'opened' }
  | { readonly type: 'refused'; readonly cause: Refusal }
  | { readonly type: 'data'; readonly bytes: Buffer }
  | { readonly type: 'credit'; readonly cells: number }
  | { readonly type: 'end' };

/** A type's number on the wire is its place here. */
const TYPES = ['cover', 'open', 'opened', 'refused', 'data', 'credit', 'end'] as const;
/** Types from here on are read as cover, so that a later version can add some. */
const FIRST_OPTIONAL_TYPE = 128;
const PORT_BYTES = 2;
const CREDIT_BYTES = 4;
const NOTHING = Buffer.alloc(0);

/** Fills all of `cell`. */
export function writeMessage(cell: Buffer, message: Message): void {
  const payload = payloadOf(message);
  cell.writeUInt8(TYPES.indexOf(message.type));
  cell.writeUInt16BE(payload.length, 1);
  cell.set(payload, MESSAGE_HEADER_BYTES);
  const end = MESSAGE_HEADER_BYTES + payload.length;
  if (end < cell.length) cell.fill(0, end);
}

function payloadOf(message: Message): Buffer {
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
  const type = number >= FIRST_OPTIONAL_TYPE ? 'cover' : TYPES[number];
  const length = cell.readUInt16BE(1);
  const payload = cell.subarray(MESSAGE_HEADER_BYTES, MESSAGE_HEADER_BYTES + length);
  if (payload.length === length) {
    if (type === 'data' && length > 0) return { type, bytes: payload };
    if (type === 'credit' && length === CREDIT_BYTES) return { type, cells: payload.readUInt32BE() };
    if (type === 'cover' || ((type === 'opened' || type === 'end') && length === 0)) return { type };
    if (type === 'refused' && length === 1) return { type, cause: REFUSALS[payload.readUInt8()] ?? 'failed' };
    if (type === 'open' && length >= PORT_BYTES) {
      const host = payload.toString('latin1', PORT_BYTES);
      if (isHostText(host)) return { type, host, port: payload.readUInt16BE() };
    }
  }
  throw new ProtocolError('a message is malformed');
}

/** Whether `host` may stand in an `open` message: printable ASCII, and not too long. */
export function isHostText(host: string): boolean {
  return host.length <= MAX_HOST_BYTES && /^[\x21-\x7e]+$/.test(host);
}

/** RFC 7686 and 9476: these names belong to other systems, and asking DNS would only give them away. */
export function isOutsideDns(host: string): boolean {
  return /(^|\.)(onion|alt)\.?$/i.test(host);
}
