import { type IpAddress, networkOf, parseIp, subscriberAddress } from '#libs/net';

/** One party can often use every address of a network of this size, so all of it counts as one. */
const PREFIX_LENGTHS = { ipv4: 24, ipv6: 48 };

/** Names the network that counts as one party in every share and limit. */
export function partyOf(address: IpAddress): string {
  return networkOf(subscriberAddress(address), PREFIX_LENGTHS);
}

/** For a socket's remote address, which is missing once the socket has closed. */
export function partyAt(remoteAddress = ''): string {
  const address = parseIp(remoteAddress);
  return address === undefined ? '' : partyOf(address);
}
