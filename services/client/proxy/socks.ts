// The server's side of SOCKS5 (RFC 1928, RFC 1929) and SOCKS4a, without I/O.
import ipaddr from 'ipaddr.js';
import type { Address } from '#libs/net';
import { MAX_HOST_BYTES, SOCKS_REPLIES } from '#libs/onion';
import type { Failure } from '../messages';

const CONNECT = 1;
const METHODS = { none: 0, password: 2, unacceptable: 0xff };
const LOGIN_VERSION = 1;
const ADDRESS_TYPES = { ipv4: 1, name: 3, ipv6: 4 };
const COMMAND_NOT_SUPPORTED = 7;
const ADDRESS_TYPE_NOT_SUPPORTED = 8;
const V4 = { granted: 0x5a, rejected: 0x5b, headerBytes: 8, maxBytes: 8 + 2 * (MAX_HOST_BYTES + 1) };
const REPLIES: Partial<Record<Failure, number>> = SOCKS_REPLIES;

export type SocksVersion = 4 | 5;

/** What to do after one message. With neither `next` nor `target`, the connection ends after the reply. */
export interface SocksStep {
  readonly reply?: Buffer;
  readonly next?: SocksReader;
  readonly target?: Address;
  /** The user name and password, or SOCKS4's user id, in hex. */
  readonly credentials?: string;
  /** The bytes after the message. */
  readonly rest: Buffer;
}

/** Gets every byte since the last step. Undefined until its message is whole. */
export type SocksReader = (bytes: Buffer) => SocksStep | undefined;

export const FIRST_READERS: Readonly<Record<SocksVersion, SocksReader>> = {
  4: readV4Request,
  5: readGreeting,
};

export function socksOutcome(version: SocksVersion, failure?: Failure): Buffer {
  if (version === 4) return Buffer.of(0, failure ? V4.rejected : V4.granted, 0, 0, 0, 0, 0, 0);
  return v5Reply(failure ? (REPLIES[failure] ?? SOCKS_REPLIES.failed) : 0);
}

function v5Reply(code: number): Buffer {
  return Buffer.of(5, code, 0, ADDRESS_TYPES.ipv4, 0, 0, 0, 0, 0, 0);
}

/** Where a field ends whose length is the byte at `start`, if all of it is there. */
function countedEnd(bytes: Buffer, start: number): number | undefined {
  const end = start + 1 + (bytes[start] ?? Infinity);
  return end <= bytes.length ? end : undefined;
}

function readGreeting(bytes: Buffer): SocksStep | undefined {
  const end = countedEnd(bytes, 1);
  if (end === undefined) return undefined;
  const [offered, rest] = [bytes.subarray(2, end), bytes.subarray(end)];
  // A client that offers a login may have sent it already.
  if (offered.includes(METHODS.password))
    return { reply: Buffer.of(5, METHODS.password), next: readLogin, rest };
  if (offered.includes(METHODS.none)) return { reply: Buffer.of(5, METHODS.none), next: readV5Request, rest };
  return { reply: Buffer.of(5, METHODS.unacceptable), rest };
}

/** Any name and password will do: programs send them to keep streams apart. */
function readLogin(bytes: Buffer): SocksStep | undefined {
  if (bytes.length > 0 && bytes[0] !== LOGIN_VERSION)
    return { reply: Buffer.of(LOGIN_VERSION, 1), rest: bytes };
  const end = countedEnd(bytes, countedEnd(bytes, 1) ?? Infinity);
  if (end === undefined) return undefined;
  return {
    reply: Buffer.of(LOGIN_VERSION, 0),
    next: readV5Request,
    credentials: bytes.toString('hex', 0, end),
    rest: bytes.subarray(end),
  };
}

function readV5Request(bytes: Buffer): SocksStep | undefined {
  const [version, command, , type] = bytes;
  if (type === undefined) return undefined;
  if (version !== 5) return { reply: v5Reply(SOCKS_REPLIES.failed), rest: bytes };
  if (!Object.values(ADDRESS_TYPES).includes(type))
    return { reply: v5Reply(ADDRESS_TYPE_NOT_SUPPORTED), rest: bytes };
  const isName = type === ADDRESS_TYPES.name;
  const end = isName ? countedEnd(bytes, 4) : 4 + (type === ADDRESS_TYPES.ipv4 ? 4 : 16);
  if (end === undefined || bytes.length < end + 2) return undefined;
  const rest = bytes.subarray(end + 2);
  if (command !== CONNECT) return { reply: v5Reply(COMMAND_NOT_SUPPORTED), rest };
  const host = isName ? bytes.toString('utf8', 5, end) : ipOf(bytes.subarray(4, end));
  return { target: { host, port: bytes.readUInt16BE(end) }, rest };
}

function readV4Request(bytes: Buffer): SocksStep | undefined {
  const message = bytes.subarray(0, V4.maxBytes);
  const address = message.subarray(4, V4.headerBytes);
  const userEnd = message.indexOf(0, V4.headerBytes);
  // 0.0.0.x says that a name follows.
  const hasName = userEnd !== -1 && address.readUInt32BE() > 0 && address.readUInt32BE() < 256;
  const end = hasName ? message.indexOf(0, userEnd + 1) : userEnd;
  if (end === -1 && bytes.length < V4.maxBytes) return undefined;
  const rest = bytes.subarray(end + 1);
  if (end === -1 || message[1] !== CONNECT) return { reply: socksOutcome(4, 'failed'), rest };
  const host = hasName ? message.toString('utf8', userEnd + 1, end) : ipOf(address);
  const credentials = message.toString('hex', V4.headerBytes, userEnd);
  return { target: { host, port: message.readUInt16BE(2) }, credentials, rest };
}

function ipOf(bytes: Buffer): string {
  return ipaddr.fromByteArray([...bytes]).toString();
}
