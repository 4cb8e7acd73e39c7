// HAProxy's PROXY protocol, versions 1 and 2, by which a load balancer passes on the user's address.
import ipaddr from 'ipaddr.js';
import { InputError } from '#libs/input';
import { type IpAddress, parseIp } from '#libs/net';

const V1_PREFIX = Buffer.from('PROXY ');
const V1_MAX_BYTES = 107;
const V2_PREFIX = Buffer.from('\r\n\r\n\0\r\nQUIT\n');
const V2_HEADER_BYTES = 16;
/** Room for the extensions that cloud load balancers add. */
const V2_MAX_BYTES = 4096;
const V2_LOCAL = 0x20;
const V2_PROXY = 0x21;
const V2_ADDRESS_BYTES: Partial<Record<number, number>> = { 0x11: 4, 0x21: 16 };
const V2_PORTS_BYTES = 4;

export interface ProxyHeader {
  /** Undefined if the balancer speaks for itself, as in a health check. */
  readonly source: IpAddress | undefined;
  /** What followed the header. */
  readonly rest: Buffer;
}

/** Undefined until the whole header has come. */
export function readProxyHeader(bytes: Buffer): ProxyHeader | undefined {
  const mayStartWith = (prefix: Buffer): boolean =>
    prefix.subarray(0, bytes.length).equals(bytes.subarray(0, prefix.length));
  if (mayStartWith(V1_PREFIX)) return readVersion1(bytes);
  if (mayStartWith(V2_PREFIX)) return readVersion2(bytes);
  throw new InputError('the PROXY header is missing');
}

function readVersion1(bytes: Buffer): ProxyHeader | undefined {
  const end = bytes.subarray(0, V1_MAX_BYTES).indexOf('\r\n');
  if (end === -1) return bytes.length < V1_MAX_BYTES ? undefined : malformed();
  const [, family, address = '', ...others] = bytes.toString('latin1', 0, end).split(' ');
  const rest = bytes.subarray(end + 2);
  if (family === 'UNKNOWN') return { source: undefined, rest };
  if ((family !== 'TCP4' && family !== 'TCP6') || others.length !== 3) malformed();
  return { source: parseIp(address) ?? malformed(), rest };
}

function readVersion2(bytes: Buffer): ProxyHeader | undefined {
  if (bytes.length < V2_HEADER_BYTES) return undefined;
  const command = bytes.readUInt8(V2_PREFIX.length);
  const end = V2_HEADER_BYTES + bytes.readUInt16BE(V2_PREFIX.length + 2);
  if ((command !== V2_LOCAL && command !== V2_PROXY) || end > V2_MAX_BYTES) malformed();
  if (bytes.length < end) return undefined;

  const rest = bytes.subarray(end);
  const addressBytes = V2_ADDRESS_BYTES[bytes.readUInt8(V2_PREFIX.length + 1)];
  if (command === V2_LOCAL || addressBytes === undefined) return { source: undefined, rest };
  if (end < V2_HEADER_BYTES + 2 * addressBytes + V2_PORTS_BYTES) malformed();
  const address = ipaddr.fromByteArray([...bytes.subarray(V2_HEADER_BYTES, V2_HEADER_BYTES + addressBytes)]);
  return { source: parseIp(address.toString()), rest };
}

function malformed(): never {
  throw new InputError('the PROXY header is malformed');
}
