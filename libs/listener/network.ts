import { type IpAddress, parseIp, prefixOf, subscriberAddress } from '#libs/net';

/** One subscriber can often use every address of a network of this size, so all of it counts as one. */
const PREFIX_LENGTHS = { ipv4: 24, ipv6: 48 };

/** Names the network that counts as one in every share and limit. A socket that has closed has no address. */
export function networkOf(caller: IpAddress | string = ''): string {
  const address = typeof caller === 'string' ? parseIp(caller) : caller;
  const subscriber = address && subscriberAddress(address);
  return subscriber === undefined ? '' : prefixOf(subscriber, PREFIX_LENGTHS[subscriber.kind()]);
}
