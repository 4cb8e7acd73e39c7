import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';
import { InputError } from '#libs/input';
import type { ValueKind } from '#libs/settings';

export type IpAddress = ipaddr.IPv4 | ipaddr.IPv6;
export type IpRange = [address: IpAddress, prefixLength: number];

const GLOBAL_IPV6 = ipaddr.IPv6.parseCIDR('2000::/3');
/** RFC 6052: a translator forwards these to the IPv4 address in the last 32 bits. */
const NAT64 = ipaddr.IPv6.parseCIDR('64:ff9b::/96');
/**
 * Public by their numbers and internal by their use: Azure's platform address, and GKE's default Services.
 */
const CLOUD_INTERNAL = ['168.63.129.16/32', '34.118.224.0/20'].map((range) => ipaddr.parseCIDR(range));
const MAPPED_PREFIX_BITS = 96;
const EMBEDDED_IPV4: Partial<Record<string, (bytes: number[]) => number[]>> = {
  '6to4': (bytes) => bytes.slice(2, 6),
  teredo: (bytes) => bytes.slice(12).map((byte) => byte ^ 0xff),
};

/** Reads an address in its standard spelling. An IPv4-mapped one comes back as IPv4. */
export function parseIp(text: string): IpAddress | undefined {
  if (isIP(text) === 0) return undefined;
  // The URL parser spells an embedded IPv4 address in hex. ipaddr.js would take `::1.2.3.4` for a mapped one.
  const address = text.replace(/%.*/, '');
  return ipaddr.process(isIP(address) === 6 ? new URL(`http://[${address}]`).hostname.slice(1, -1) : address);
}

/** The address at which a packet ends up, once a NAT64 translator has had its turn. */
export function translated(address: IpAddress): IpAddress {
  return inRanges(address, [NAT64]) ? ipaddr.fromByteArray(address.toByteArray().slice(-4)) : address;
}

/** The IPv4 address behind one of an IPv6 transition scheme, whose holder has all that belong to it. */
export function subscriberAddress(address: IpAddress): IpAddress {
  const embedded = EMBEDDED_IPV4[address.range()]?.(address.toByteArray());
  return embedded ? ipaddr.fromByteArray(embedded) : translated(address);
}

export function isGlobalUnicast(address: IpAddress): boolean {
  const target = translated(address);
  if (inRanges(target, CLOUD_INTERNAL)) return false;
  return target.range() === 'unicast' && (target.kind() === 'ipv4' || target.match(GLOBAL_IPV6));
}

export function inRanges(address: IpAddress, ranges: readonly IpRange[]): boolean {
  return ranges.some((range) => range[0].kind() === address.kind() && address.match(range));
}

/** Names the network around an address, as a key for limits. */
export function prefixOf(address: IpAddress, bits: number): string {
  const kept = (index: number): number => Math.min(8, Math.max(0, bits - 8 * index));
  const bytes = address.toByteArray().map((byte, index) => byte & (0xff00 >> kept(index)));
  return formatRange([ipaddr.fromByteArray(bytes), bits]);
}

export function formatRange([address, prefixLength]: IpRange): string {
  return `${address.toString()}/${prefixLength}`;
}

/** A range such as `10.0.0.0/8`, or one address. */
export const ipRange: ValueKind<IpRange> = {
  placeholder: 'RANGE',
  parse(text) {
    const [, host = '', prefix] = /^\[?([^/\]]+)\]?(?:\/(\d{1,3}))?$/.exec(text) ?? [];
    const address = parseIp(host);
    if (address === undefined) throw new InputError('it must be an IP address or a range such as 10.0.0.0/8');
    const width = address.toByteArray().length * 8;
    const unmapped = isIP(host) === 6 && address.kind() === 'ipv4' ? MAPPED_PREFIX_BITS : 0;
    const bits = prefix === undefined ? width : Number(prefix) - unmapped;
    if (bits < 0 || bits > width) throw new InputError('the prefix length does not fit the address');
    return [address, bits];
  },
};
