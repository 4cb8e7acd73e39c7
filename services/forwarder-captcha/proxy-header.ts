// The PROXY protocol, versions 1 and 2, by which a load balancer names the client at the start of a connection.
import { ipOf, IPV4_BYTES, IPV6_BYTES } from '../../libs/forwarding/invitation';
import { type IpAddress, parseIp } from '../../libs/runtime/ip';

const V1_SIGNATURE = Buffer.from('PROXY ');
const V1_MAX_BYTES = 107;
const V2_SIGNATURE = Buffer.from('\r\n\r\n\0\r\nQUIT\n');
const V2_FIXED_BYTES = 16;
const V2_MAX_BYTES = 4096;
const V2_COMMANDS = { local: 0x20, proxy: 0x21 };
const V2_ADDRESS_BYTES: Partial<Record<number, number>> = { 0x11: IPV4_BYTES, 0x21: IPV6_BYTES };
const V2_PORTS_BYTES = 4;

export interface ProxyHeader {
  /** Undefined if the load balancer speaks for itself, as in a health check. */
  readonly source?: IpAddress;
  readonly rest: Buffer;
}

/** Gives undefined while more bytes are needed, and throws if they cannot be a header. */
export function parseProxyHeader(bytes: Buffer): ProxyHeader | undefined {
  const fits = (signature: Buffer): boolean =>
    bytes.subarray(0, signature.length).equals(signature.subarray(0, bytes.length));
  if (fits(V1_SIGNATURE)) return parseText(bytes);
  if (fits(V2_SIGNATURE)) return parseBinary(bytes);
  return malformed();
}

function parseText(bytes: Buffer): ProxyHeader | undefined {
  const end = bytes.subarray(0, V1_MAX_BYTES).indexOf('\r\n');
  if (end < 0) return bytes.length < V1_MAX_BYTES ? undefined : malformed();
  const [line, rest] = [bytes.toString('latin1', 0, end), bytes.subarray(end + 2)];
  if (line.startsWith('PROXY UNKNOWN')) return { rest };
  const [, source = ''] = /^PROXY TCP[46] (\S+) \S+ \d+ \d+$/.exec(line) ?? [];
  return { source: parseIp(source) ?? malformed(), rest };
}

function parseBinary(bytes: Buffer): ProxyHeader | undefined {
  if (bytes.length < V2_FIXED_BYTES) return undefined;
  const [command, family] = [bytes.readUInt8(12), bytes.readUInt8(13)];
  const length = V2_FIXED_BYTES + bytes.readUInt16BE(14);
  if (length > V2_MAX_BYTES || !Object.values(V2_COMMANDS).includes(command)) return malformed();
  if (bytes.length < length) return undefined;
  const [width, rest] = [V2_ADDRESS_BYTES[family], bytes.subarray(length)];
  if (command === V2_COMMANDS.local || width === undefined) return { rest };
  if (length < V2_FIXED_BYTES + 2 * width + V2_PORTS_BYTES) return malformed();
  // Reading it once more turns an IPv4-mapped address into IPv4.
  return { source: parseIp(ipOf(bytes.subarray(V2_FIXED_BYTES, V2_FIXED_BYTES + width)).toString()), rest };
}

function malformed(): never {
  throw new Error('the PROXY header is malformed');
}
