import { asError } from '#libs/input';
import { type GrowthBudget, RESERVED_REPLIES, SHARED_STREAMS } from '#libs/onion';
import type { Channel } from './channel';
import type { Connection } from './connection';

/** How long after its first use a channel takes further connections. */
const SHARE_FOR_MS = 5000;
/** After a refusal. Each costs a round trip, and shows the last mix one more channel of the same user. */
const PAUSE_MS = 60_000;
/** Less than head starts leave, since a handshake costs more than a small window does. */
const KEPT_BUDGET = 0.2;

interface Share {
  readonly channel: Promise<Channel>;
  /** These count from the moment that a connection is promised a place. */
  inAll: number;
  atOnce: number;
  isOver: boolean;
}

export interface SharingOptions {
  readonly budget: GrowthBudget;
  /** Whether a channel with no connection may keep its place. */
  readonly hasRoom: () => boolean;
}

/** Puts a burst of connections with the same key into one channel, so that they need no handshakes. */
export class Sharing {
  private readonly shares = new Map<string, Set<Share>>();
  private busyAt = -Infinity;

  constructor(private readonly options: SharingOptions) {}

  /** Resolves once the connection is in a channel. `carryAlone` finds it one of its own, if need be. */
  async carry(
    key: string,
    connection: Connection,
    obtain: () => Promise<Channel>,
    carryAlone: () => Promise<void>,
  ): Promise<void> {
    if (performance.now() - this.busyAt < PAUSE_MS) return carryAlone();
    const { budget, hasRoom } = this.options;
    const joined = [...(this.shares.get(key) ?? [])].find(({ atOnce }) => atOnce < SHARED_STREAMS.atOnce);
    // The first mix holds replies by the channel, so a further stream's come out of the windows' budget.
    const reserved = joined && budget.borrowAll(RESERVED_REPLIES, KEPT_BUDGET) ? RESERVED_REPLIES : 0;
    const share = joined && reserved > 0 ? joined : this.begin(key, obtain());
    share.atOnce++;
    if (++share.inAll === SHARED_STREAMS.inAll) this.close(key, share);
    const leave = (): void => {
      budget.giveBack(reserved);
      if (--share.atOnce === 0 && (share.isOver || !hasRoom())) this.close(key, share);
    };
    const channel = await share.channel.catch((error: unknown) => {
      share.isOver = true;
      leave();
      throw error;
    });
    if (connection.stream.destroyed) return leave();
    const onBusy = (): void => {
      this.busyAt = performance.now();
      carryAlone().catch((error: unknown) => connection.stream.destroy(asError(error)));
    };
    if (channel.isBuilt) return channel.carryShared(connection, reserved > 0 ? onBusy : undefined, leave);
    this.close(key, share);
    leave();
    await carryAlone();
  }

  private begin(key: string, channel: Promise<Channel>): Share {
    const share = { channel, inAll: 0, atOnce: 0, isOver: false };
    this.shares.set(key, (this.shares.get(key) ?? new Set<Share>()).add(share));
    setTimeout(() => this.close(key, share), SHARE_FOR_MS).unref();
    return share;
  }

  /** It takes no more connections, and ends with the last that it has. */
  private close(key: string, share: Share): void {
    share.isOver = true;
    const shares = this.shares.get(key);
    if (shares?.delete(share) === true && shares.size === 0) this.shares.delete(key);
    if (share.atOnce === 0)
      share.channel.then(
        (channel) => channel.end(),
        () => undefined,
      );
  }
}
