import { randomInt } from 'node:crypto';
import type { Welcome } from '../../../gen/mixcascade/entry/v1/entry';
import { GrowthBudget, ReceiveWindow, RESERVED_REPLIES } from '../../../libs/onion/credit';
import { type ChannelRecord, unusedChannelId } from '../../../libs/onion/record';
import { TokenBucket } from '../../../libs/runtime/token-bucket';
import { CascadeError } from '../errors';
import { Channel, type ChannelContext } from './channel';
import type { Uplink } from './uplink';

/** 64 MiB: the most by which all windows together grow, whatever the first mix would hold. */
const MAX_GROWTH_CELLS = 32_768;
const MAX_WAITING = 4096;
/** A channel sends cover to the last mix in one of this many rounds, on average. */
const ROUNDS_PER_COVER = 20;

/** A session's channels. It makes no more of them, and no faster, than the first mix allows. */
export class ChannelTable {
  private readonly channels = new Map<number, Channel>();
  private readonly waiting = new Set<(outcome: Channel | CascadeError) => void>();
  private readonly creations: TokenBucket;
  private readonly context: ChannelContext;
  private timer: NodeJS.Timeout | undefined;
  private closedWith: CascadeError | undefined;

  constructor(
    uplink: Uplink,
    private readonly limits: Pick<Welcome, 'maxChannels' | 'channelsPerSecond' | 'maxBacklogCells'>,
    mixingDelayMs: number,
    onEnd: () => void,
  ) {
    const { maxChannels, channelsPerSecond, maxBacklogCells } = limits;
    const pace = { capacity: maxChannels, growth: channelsPerSecond / 1000, intervalMs: 1 };
    this.creations = new TokenBucket(pace, performance.now());
    const growth = new GrowthBudget(
      Math.min(MAX_GROWTH_CELLS, maxBacklogCells - maxChannels * RESERVED_REPLIES),
    );
    this.context = {
      uplink,
      createWindow: () => new ReceiveWindow(growth, () => performance.now(), mixingDelayMs),
      onEnd: (channel) => {
        this.channels.delete(channel.id);
        this.admit();
        onEnd();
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

  /** A record for no channel has crossed a release. */
  receive(record: ChannelRecord): void {
    this.channels.get(record.id)?.receive(record);
  }

  /**
   * Begins up to `cells` cells of cover, in channels picked at random. A round always has the same sum, by
   * which the last mix could tell which channels are one user's. So it gets only what each channel draws for
   * itself, and the filling ends one mix earlier. The first mix can tell neither kind from data.
   */
  sendCover(cells: number): void {
    const built = [...this.channels.values()].filter((channel) => channel.isBuilt);
    const drawn = built.filter(() => randomInt(ROUNDS_PER_COVER) === 0).slice(0, cells);
    for (const channel of drawn) channel.send({ type: 'cover' });
    for (let sent = drawn.length; sent < cells && built.length > 0; sent++)
      built[randomInt(built.length)]?.sendBlank();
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
