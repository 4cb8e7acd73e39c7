import { LRUCache } from 'lru-cache';
import { type IpAddress, networkOf } from '../../../libs/runtime/ip';
import { TokenBucket } from '../../../libs/runtime/token-bucket';

const PREFIX_LENGTHS = { ipv4: 32, ipv6: 64 };
/** How many users' worth of new channels one network gets. Each costs every mix a handshake. */
const USERS_WORTH = 2;
/** A network may renew all its connections this often. Each costs a TLS handshake. */
const RECONNECT_MS = 5000;
const MIN_CONNECTION_BURST = 20;
/** Networks are remembered after their users have gone, or reconnecting would refill the buckets. */
const MAX_REMEMBERED = 50_000;

export interface NetworkLimits {
  readonly maxConnections: number;
  readonly maxChannels: number;
  readonly channelsPerSecond: number;
}

/** What the users at one IPv4 address or IPv6 /64 share. */
export interface Network {
  readonly name: string;
  readonly connections: TokenBucket;
  readonly creations: TokenBucket;
}

export function networkTable(limits: NetworkLimits): (address: IpAddress) => Network {
  const networks = new LRUCache<string, Network>({ max: MAX_REMEMBERED });
  const burst = Math.max(MIN_CONNECTION_BURST, 2 * limits.maxConnections);
  const bucket = (capacity: number, growth: number): TokenBucket =>
    new TokenBucket({ capacity, growth, intervalMs: 1 }, performance.now());
  return (address) => {
    const name = networkOf(address, PREFIX_LENGTHS);
    const network = networks.get(name) ?? {
      name,
      connections: bucket(burst, burst / 2 / RECONNECT_MS),
      creations: bucket(limits.maxChannels, (USERS_WORTH * limits.channelsPerSecond) / 1000),
    };
    networks.set(name, network);
    return network;
  };
}
