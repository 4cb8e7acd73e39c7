/** Left free, because later mixes can hear of a new channel before they hear of one that has ended. */
const HEADROOM = 0.02;
/** A network that holds no more than one user may, and no more than this part of all, never loses any. */
const SAFE_SHARE = 0.05;
/** Once channels are scarce, a user stops at this part of those that are still free. */
const SHARE_OF_FREE = 0.5;
/** A network makes way only for one that holds less than this part of what it does. */
const MUCH_LESS = 0.5;

export interface ChannelHolder {
  readonly network: string;
  readonly channels: { readonly size: number };
  giveUpNewestChannel(): void;
}

interface Holding {
  channels: number;
  readonly users: Set<ChannelHolder>;
}

/**
 * Shares a first mix's channels among its users. Once half are taken, those who hold most are refused first.
 * That alone would let a few addresses take the rest bit by bit, so in a full mix the network that holds most
 * also makes way for those that hold far less.
 */
export class ChannelShares {
  private readonly capacity: number;
  private readonly safeChannels: number;
  private taken = 0;
  private readonly holdings = new Map<string, Holding>();
  /** Those beyond the safe number, of which there can be only a few. */
  private readonly large = new Set<Holding>();

  constructor(mixMaxChannels: number, userMaxChannels: number) {
    this.capacity = Math.ceil(mixMaxChannels * (1 - HEADROOM));
    this.safeChannels = Math.min(userMaxChannels, mixMaxChannels * SAFE_SHARE);
  }

  /** To be called after `user` has gained or lost a channel. */
  count(user: ChannelHolder, change: 1 | -1): void {
    const holding = this.holdings.get(user.network) ?? { channels: 0, users: new Set() };
    this.taken += change;
    holding.channels += change;
    if (user.channels.size > 0) holding.users.add(user);
    else holding.users.delete(user);
    if (holding.channels > 0) this.holdings.set(user.network, holding);
    else this.holdings.delete(user.network);
    if (holding.channels > this.safeChannels) this.large.add(holding);
    else this.large.delete(holding);
  }

  /** Whether `user` may have one more. If so, there is room for it. */
  makeRoomFor(user: ChannelHolder): boolean {
    const free = this.capacity - this.taken;
    if (free > this.taken || user.channels.size < free * SHARE_OF_FREE) return true;
    const largest = most(this.large, ({ channels }) => channels);
    const wanted = (this.holdings.get(user.network)?.channels ?? 0) + 1;
    if (largest === undefined || wanted >= largest.channels * MUCH_LESS) return false;
    if (free <= 0) most(largest.users, ({ channels }) => channels.size)?.giveUpNewestChannel();
    return true;
  }
}

function most<T>(candidates: Iterable<T>, measure: (candidate: T) => number): T | undefined {
  let best: T | undefined;
  for (const candidate of candidates)
    if (best === undefined || measure(candidate) > measure(best)) best = candidate;
  return best;
}
