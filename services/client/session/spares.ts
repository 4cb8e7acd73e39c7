import { randomInt } from 'node:crypto';
import type { Channel } from './channel';

const SPARE_CHANNELS = 6;
/** A spare is replaced after a random wait up to this, so that its making does not point at the one just used. */
const MAX_REFILL_MS = 1000;

/** Channels that are built ahead, so that a connection need not wait for handshakes. */
export class Spares {
  private ready: Channel[] = [];
  private readonly timers = new Set<NodeJS.Timeout>();
  private building = 0;
  private stopped = false;

  /** `build` gives undefined if there is no room for a spare now. */
  constructor(private readonly build: () => Promise<Channel> | undefined) {
    this.refill();
  }

  /** Takes any one, since the order of use should not be the order of making. */
  take(): Channel | undefined {
    const [channel] = this.ready.length > 0 ? this.ready.splice(randomInt(this.ready.length), 1) : [];
    this.refill();
    return channel;
  }

  put(channel: Channel): void {
    if (this.stopped) channel.end();
    else this.ready.push(channel);
  }

  /** To be called when any channel has ended. */
  refill(): void {
    this.ready = this.ready.filter((channel) => channel.isBuilt);
    while (!this.stopped && this.ready.length + this.timers.size + this.building < SPARE_CHANNELS) {
      const timer = setTimeout(() => {
        this.timers.delete(timer);
        void this.buildOne();
      }, randomInt(MAX_REFILL_MS));
      this.timers.add(timer);
    }
  }

  stop(): void {
    this.stopped = true;
    for (const timer of this.timers) clearTimeout(timer);
    for (const channel of this.ready.splice(0)) channel.end();
  }

  private async buildOne(): Promise<void> {
    this.building++;
    const channel = await this.build()?.catch(() => undefined);
    this.building--;
    if (channel !== undefined) this.put(channel);
    this.refill();
  }
}
