import { randomInt } from 'node:crypto';
import type { Channel } from './channel';

const MIN_SPARES = 6;
/** Each connection that finds no spare adds to their number, and every so often it is halved again. */
const HALVE_AFTER_MS = 10_000;
/**
 * A spare is replaced after a random wait up to this, so that its making does not point at the one just used.
 */
const MAX_REFILL_MS = 1000;

/** Channels that are built ahead, so that a connection need not wait for handshakes. */
export class Spares {
  private ready: Channel[] = [];
  private readonly timers = new Set<NodeJS.Timeout>();
  private building = 0;
  private wanted = MIN_SPARES;
  private readonly halving = setInterval(() => this.halve(), HALVE_AFTER_MS);
  private stopped = false;

  /** `build` gives undefined if there is no room for a spare now. */
  constructor(
    private readonly build: () => Promise<Channel> | undefined,
    private readonly maxSpares: number,
  ) {
    this.refill();
  }

  /** Takes any one, since the order of use should not be the order of making. */
  take(): Channel | undefined {
    const [channel] = this.ready.length > 0 ? this.ready.splice(randomInt(this.ready.length), 1) : [];
    if (channel === undefined) this.wanted = Math.min(this.maxSpares, this.wanted + 2);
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
    while (!this.stopped && this.ready.length + this.timers.size + this.building < this.wanted) {
      const timer = setTimeout(() => {
        this.timers.delete(timer);
        void this.buildOne();
      }, randomInt(MAX_REFILL_MS));
      this.timers.add(timer);
    }
  }

  stop(): void {
    this.stopped = true;
    clearInterval(this.halving);
    for (const timer of this.timers) clearTimeout(timer);
    for (const channel of this.ready.splice(0)) channel.end();
  }

  private halve(): void {
    this.wanted = Math.max(MIN_SPARES, Math.floor(this.wanted / 2));
    // One at a time, since channels that end together are seen to be one user's.
    for (const channel of this.ready.splice(this.wanted))
      setTimeout(() => channel.end(), randomInt(MAX_REFILL_MS)).unref();
  }

  private async buildOne(): Promise<void> {
    this.building++;
    const channel = await this.build()?.catch(() => undefined);
    this.building--;
    if (channel !== undefined) this.put(channel);
    this.refill();
  }
}
