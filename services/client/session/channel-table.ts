import { randomInt } from 'node:crypto';
import type { Welcome } from '#gen/mixcascade/entry/v1/entry';
import { type ChannelRecord, GrowthBudget, RESERVED_REPLIES, unusedChannelId } from '#libs/onion';
import { TokenBucket } from '#libs/timing';
import { CascadeError } from '../errors';
import { Channel, type ChannelContext } from './channel';
import type { Uplink } from './uplink';

/** 64 MiB: the most by which all windows together grow, whatever the first mix would hold. */
const MAX_GROWTH_CELLS = 32_768;
const MAX_WAITING = 4096;
/** On average, an unused channel sends cover at most once in so many rounds, and in so many cells. */
const ROUNDS_PER_COVER = 20;
const CELLS_PER_COVER = 60;

/** A session's channels. It makes no more of them, and no faster, than the first mix allows. */
export class ChannelTable {
  readonly growth: GrowthBudget;
  private readonly channels = new Map<number, Channel>();
  private readonly waiting = new Set<(outcome: Channel | CascadeError) => void>();
  private readonly creations: TokenBucket;
  private readonly context: ChannelContext;
  private timer: NodeJS.Timeout | undefined;
  private closedWith: CascadeError | undefined;

  constructor(
    uplink: Uplink,
    private readonly limits: Pick<Welcome, 'maxChannels' | 'channelsPerSecond' | 'maxBacklogCells'>,
    onEnd: (channel: Channel) => void,
  ) {
    const { maxChannels, channelsPerSecond, maxBacklogCells } = limits;
    const pace = { capacity: maxChannels, growth: channelsPerSecond / 1000, intervalMs: 1 };
    this.creations = new TokenBucket(pace, performance.now());
    this.growth = new GrowthBudget(
      Math.min(MAX_GROWTH_CELLS, maxBacklogCells - maxChannels * RESERVED_REPLIES),
    );
    this.context = {
      uplink,
      onEnd: (channel) => {
        this.channels.delete(channel.id);
        this.admit();
        onEnd(channel);
      },
    };
  }

  get size(): number {
    return this.channels.size;
  }

  /** Whether a channel could be made now, with none waiting for its place. */
  get hasRoom(): boolean {
    return this.size < this.limits.maxChannels / 2 && this.creations.available(performance.now()) >= 1;
  }

  /** Waits for a place, and gives a channel that is yet to be built. */
  create(signal?: AbortSignal): Promise<Channel> {
    return new Promise((resolve, reject) => {
      if (this.closedWith !== undefined) return reject(this.closedWith);
      if (this.waiting.size >= MAX_WAITING) return reject(new CascadeError('busy'));
      const giveUp = (): void => settle(new CascadeError('timed-out'));
      const settle = (outcome: Channel | CascadeError): void => {
        this.waiting.delete(settle);
        signal?.removeEventListener('abort', giveUp);
        if (outcome instanceof Channel) resolve(outcome);
        else reject(outcome);
      };
      signal?.addEventListener('abort', giveUp);
      this.waiting.add(settle);
      this.admit();
    });
  }

  /** False if the record is for no channel, as when it has crossed a release. */
  receive(record: ChannelRecord): boolean {
    const channel = this.channels.get(record.id);
    channel?.receive(record);
    return channel !== undefined;
  }

  /**
   * Begins the cover that reaches the last mix. Each unused channel draws it for itself, before anything else
   * has a place in the round, so that it says nothing of what the user's other channels do.
   */
  sendCover(requestCells: number): void {
    const rounds = Math.max(ROUNDS_PER_COVER, Math.ceil(CELLS_PER_COVER / requestCells));
    for (const channel of this.channels.values()) {
      if (channel.isBuilt && !channel.isUsed && randomInt(rounds) === 0) channel.send({ type: 'cover' });
    }
  }

  /**
   * Fills a round, if any channel is built. A round always has the same sum, by which the last mix could tell
   * which channels are one user's, so the filling ends one mix earlier.
   */
  sendFilling(cells: number): void {
    const built = [...this.channels.values()].filter((channel) => channel.isBuilt);
    for (let sent = 0; sent < cells && built.length > 0; sent++) built[randomInt(built.length)]?.sendBlank();
  }

  endUsed(error: CascadeError): void {
    for (const channel of this.channels.values()) if (channel.isUsed) channel.end(error);
  }

  refuseNew(error: CascadeError): void {
    this.closedWith ??= error;
    clearTimeout(this.timer);
    for (const settle of this.waiting) settle(error);
  }

  forgetAll(cause: Error): void {
    this.refuseNew(new CascadeError('no-cascade', cause));
    for (const channel of this.channels.values()) channel.forget(cause);
  }

  private admit(): void {
    clearTimeout(this.timer);
    for (const settle of this.waiting) {
      if (this.size >= this.limits.maxChannels) return;
      const now = performance.now();
      if (!this.creations.take(1, now)) {
        this.timer = setTimeout(() => this.admit(), this.creations.waitFor(1, now));
        return;
      }
      const channel = new Channel(unusedChannelId(this.channels), this.context);
      this.channels.set(channel.id, channel);
      settle(channel);
    }
  }
}
