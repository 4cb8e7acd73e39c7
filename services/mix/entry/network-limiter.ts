import { LRUCache } from 'lru-cache';
import { KickReason } from '#gen/mixcascade/entry/v1/entry';
import { type IpAddress, prefixOf, subscriberAddress } from '#libs/net';
import { MAX_MIXES } from '#libs/onion';
import { TokenBucket } from '#libs/timing';

/** The networks around an address, narrowest first, each with how many addresses' worth it gets. */
const PREFIXES = {
  ipv4: [{ bits: 32, worth: 1 }],
  // One subscriber often has a whole /56 or /48.
  ipv6: [
    { bits: 64, worth: 1 },
    { bits: 56, worth: 2 },
    { bits: 48, worth: 4 },
  ],
};
/** No network gets more of all places than this, unless a single address does. */
const MAX_NETWORK_SHARE = 0.25;
/** How many users' worth of handshakes one address gets, with each mix. */
const USERS_WORTH = 2;
/** A network may renew all its connections this often. Each costs a TLS handshake. */
const RECONNECT_MS = 5000;
const MIN_CONNECTION_BURST = 20;
/** Networks are remembered after their users have gone, or reconnecting would refill the buckets. */
const MAX_REMEMBERED = 50_000;
/** Connections beyond a limit get a TLS handshake only to be told why. This many at once, then none. */
const MAX_BEING_TURNED_AWAY = 64;
const MAX_BEING_TURNED_AWAY_PER_NETWORK = 4;

export interface NetworkLimits {
  readonly maxUsers: number;
  readonly maxConnectionsPerAddress: number;
  readonly maxChannels: number;
  readonly channelsPerSecond: number;
}

interface Network {
  readonly name: string;
  readonly maxConnections: number;
  readonly connects: TokenBucket;
  /** One for each mix, since a user can save up half-built channels and then extend them all at once. */
  readonly handshakes: readonly TokenBucket[];
  readonly held: Record<'admitted' | 'refused', number>;
}

/** What one connection takes up of the limits. It is taken until every holder has let go. */
export interface Place {
  /** The widest network around the address, which answers for all that its users hold. */
  readonly network: string;
  /** Set if the place is only for telling why there is none. */
  readonly refusal: KickReason | undefined;
  /** Gives the function that lets go. */
  hold(): () => void;
  /** Counts a handshake with one of the mixes, and gives the milliseconds to wait before the next frame. */
  chargeHandshake(mix: number, now: number): number;
}

/** The limits that users share with others at their address, and in the IPv6 networks around it. */
export class NetworkLimiter {
  private readonly present = new Map<string, Network>();
  private readonly remembered = new LRUCache<string, Network>({ max: MAX_REMEMBERED });
  private readonly held = { admitted: 0, refused: 0 };

  constructor(readonly limits: NetworkLimits) {}

  /** Gives a place, to be held at once, or the reason if it is not even worth telling. */
  enter(address: IpAddress, now: number): Place | KickReason {
    const networks = this.around(subscriberAddress(address), now);
    // Narrowest first, so that an address beyond its own limit costs its neighbours nothing.
    if (!networks.every(({ connects }) => connects.take(1, now))) return KickReason.TOO_MANY_CONNECTIONS;
    const refusal = networks.some(({ held, maxConnections }) => held.admitted >= maxConnections)
      ? KickReason.TOO_MANY_CONNECTIONS
      : this.held.admitted >= this.limits.maxUsers
        ? KickReason.FULL
        : undefined;
    const isWorthTelling =
      this.held.refused < MAX_BEING_TURNED_AWAY &&
      networks.every(({ held }) => held.refused < MAX_BEING_TURNED_AWAY_PER_NETWORK);
    return refusal === undefined || isWorthTelling ? this.placeIn(networks, refusal) : refusal;
  }

  private placeIn(networks: readonly Network[], refusal: KickReason | undefined): Place {
    const kind = refusal === undefined ? 'admitted' : 'refused';
    const count = (change: number): void => {
      this.held[kind] += change;
      for (const network of networks) {
        network.held[kind] += change;
        if (network.held.admitted + network.held.refused > 0) this.present.set(network.name, network);
        else if (this.present.delete(network.name)) this.remembered.set(network.name, network);
      }
    };
    let holders = 0;
    return {
      network: networks.at(-1)?.name ?? '',
      refusal,
      hold() {
        if (holders++ === 0) count(1);
        return () => {
          if (--holders === 0) count(-1);
        };
      },
      chargeHandshake(mix, now) {
        const buckets = networks.flatMap(({ handshakes }) => handshakes[mix] ?? []);
        for (const bucket of buckets) bucket.charge(1, now);
        return Math.max(...buckets.map((bucket) => bucket.waitFor(0, now)));
      },
    };
  }

  private around(address: IpAddress, now: number): Network[] {
    return PREFIXES[address.kind()].map(({ bits, worth }) => {
      const name = prefixOf(address, bits);
      const network = this.present.get(name) ?? this.remembered.get(name) ?? this.create(name, worth, now);
      this.remembered.set(name, network);
      return network;
    });
  }

  private create(name: string, worth: number, now: number): Network {
    const { maxUsers, maxConnectionsPerAddress: perAddress, maxChannels, channelsPerSecond } = this.limits;
    const bucket = (capacity: number, growth: number): TokenBucket =>
      new TokenBucket({ capacity: worth * capacity, growth: worth * growth, intervalMs: 1 }, now);
    const burst = Math.max(MIN_CONNECTION_BURST, 2 * perAddress);
    const handshakesPerMs = (USERS_WORTH * channelsPerSecond) / 1000;
    return {
      name,
      maxConnections: Math.max(perAddress, Math.min(worth * perAddress, maxUsers * MAX_NETWORK_SHARE)),
      connects: bucket(burst, burst / 2 / RECONNECT_MS),
      handshakes: Array.from({ length: MAX_MIXES }, () => bucket(maxChannels, handshakesPerMs)),
      held: { admitted: 0, refused: 0 },
    };
  }
}
