import ipaddr from 'ipaddr.js';
import { type IpAddress, networkOf, parseIp, translated } from '../runtime/ip';

/** One party can often use every address of a network of this size, so all of it counts as one. */
const PREFIX_LENGTHS = { ipv4: 24, ipv6: 48 };

/** Where an IPv6 transition scheme keeps the IPv4 address that all of its addresses belong to. */
const EMBEDDED_IPV4: Partial<Record<string, (bytes: number[]) => number[]>> = {
  '6to4': (bytes) => bytes.slice(2, 6),
  teredo: (bytes) => bytes.slice(12).map((byte) => byte ^ 0xff),
};

/** Names the network that counts as one party in every share and limit. */
export function partyOf(address: IpAddress): string {
  const embedded = EMBEDDED_IPV4[address.range()]?.(address.toByteArray());
  return networkOf(embedded ? ipaddr.fromByteArray(embedded) : translated(address), PREFIX_LENGTHS);
}

/** For a socket's remote address, which is missing once the socket has closed. */
export function partyAt(remoteAddress = ''): string {
  const address = parseIp(remoteAddress);
  return address === undefined ? '' : partyOf(address);
}
