// The last mix sees when each channel is made. So that this does not say whose it is:
//   - a login makes no spare, and neither does the end of another channel;
//   - spares are made at random times, at one rate for all users, and end at random times of their own;
//   - a spare is used only while the crowd is much the one in which it was made;
//   - those that follow a connection, to be ready for the rest of a page, last only seconds.
import type { Random, Rounds } from '#libs/onion';

export interface SparePolicy {
  /** The mean time between two spares that nothing has prompted, and their mean life. */
  readonly gapMs: number;
  readonly lifeMs: number;
  /** These stop after so long without a connection. */
  readonly restAfterMs: number;
  /** The most spares that connections can call for. */
  readonly maxPrompted: number;
}

/** What a user sends in default rounds. In slower ones, spares must not take up more of it. */
const USUAL_CELLS_PER_MS = 0.06;

export function sparePolicyFor(rounds: Rounds | undefined): SparePolicy {
  if (rounds === undefined) return { gapMs: 20_000, lifeMs: 120_000, restAfterMs: 600_000, maxPrompted: 64 };
  // Cells cost nothing extra here, and how busy a user is must not show.
  const slowness = Math.max(1, (USUAL_CELLS_PER_MS * rounds.roundMs) / rounds.requestCells);
  return { gapMs: 1250 * slowness, lifeMs: 10_000 * slowness, restAfterMs: Infinity, maxPrompted: 0 };
}

const MIN_PROMPTED = 8;
const PROMPTED_LIFE_MS = 10_000;
/** A prompted spare comes after a random wait up to this, so as not to point at the one just used. */
const MAX_PROMPT_DELAY_MS = 300;
/** As many are wanted as the user has lately taken in one burst. That number halves as it grows old. */
const BURST_MS = 3000;
const DEMAND_HALF_LIFE_MS = 60_000;
/** Beyond the prompted ones. Chance alone hardly ever gets this far. */
const MAX_UNPROMPTED = 24;
/** The part of today's crowd that must have been there when a spare was made. */
const SAME_USERS = 0.9;

export interface Spare {
  readonly isBuilt: boolean;
  end(): unknown;
}

export interface SpareSource<Channel> {
  /** Gives undefined if there is no room for a spare now. */
  build(): Promise<Channel> | undefined;
  users(): number;
  readonly minUsers: number;
  readonly random: Random;
}

/** Channels that are built ahead, so that a connection need not wait for handshakes. */
export class Spares<Channel extends Spare> {
  private readonly ready = new Map<Channel, { users: number; expiry: NodeJS.Timeout }>();
  private readonly timers = new Set<NodeJS.Timeout>();
  private coming = 0;
  private demand = 0;
  private burst = { startedAt: -Infinity, taken: 0 };
  private wantedAt = performance.now();
  private stopped = false;

  constructor(
    private readonly source: SpareSource<Channel>,
    private readonly policy: SparePolicy,
  ) {
    this.buildNowAndThen();
  }

  /** Takes any one, since the order of use should not be the order of making. */
  take(): Channel | undefined {
    const { source, policy } = this;
    const leastUsers = Math.max(source.minUsers, source.users() * SAME_USERS);
    const usable = [...this.ready].filter(([{ isBuilt }, { users }]) => isBuilt && users >= leastUsers);
    const [channel] = usable.splice(Math.floor(source.random() * usable.length), 1)[0] ?? [];
    if (channel !== undefined) this.forget(channel);

    const wanted = Math.min(policy.maxPrompted, Math.max(MIN_PROMPTED, this.noteDemand(performance.now())));
    for (; !this.stopped && usable.length + this.coming < wanted; this.coming++) {
      const build = (): void => void this.build(PROMPTED_LIFE_MS).finally(() => this.coming--);
      this.after(source.random() * MAX_PROMPT_DELAY_MS, build);
    }
    return channel;
  }

  /** Keeps a channel as long as a spare, and never gives it out. */
  keepUnused(channel: Channel): void {
    this.keep(channel, 0, this.policy.lifeMs);
  }

  stop(): void {
    this.stopped = true;
    for (const timer of this.timers) clearTimeout(timer);
    for (const channel of this.ready.keys()) this.discard(channel);
  }

  private noteDemand(now: number): number {
    if (now - this.burst.startedAt > BURST_MS) this.burst = { startedAt: now, taken: 0 };
    this.demand = Math.max(
      ++this.burst.taken,
      this.demand / 2 ** ((now - this.wantedAt) / DEMAND_HALF_LIFE_MS),
    );
    this.wantedAt = now;
    return this.demand;
  }

  /** The gaps are exponential, so the users' spares together come as if from one source. */
  private buildNowAndThen(): void {
    const { gapMs, lifeMs, restAfterMs, maxPrompted } = this.policy;
    this.after(-gapMs * Math.log(1 - this.source.random()), () => {
      const isResting = performance.now() - this.wantedAt > restAfterMs;
      if (!isResting && this.ready.size < maxPrompted + MAX_UNPROMPTED) void this.build(lifeMs);
      this.buildNowAndThen();
    });
  }

  private async build(meanLifeMs: number): Promise<void> {
    const users = this.source.users();
    const channel = await this.source.build()?.catch(() => undefined);
    if (channel !== undefined) this.keep(channel, users, meanLifeMs);
  }

  private keep(channel: Channel, users: number, meanLifeMs: number): void {
    if (this.stopped) return void channel.end();
    const expiry = setTimeout(() => this.discard(channel), meanLifeMs * (0.5 + this.source.random()));
    this.ready.set(channel, { users, expiry });
  }

  private discard(channel: Channel): void {
    this.forget(channel);
    channel.end();
  }

  private forget(channel: Channel): void {
    clearTimeout(this.ready.get(channel)?.expiry);
    this.ready.delete(channel);
  }

  private after(delayMs: number, step: () => void): void {
    const timer = setTimeout(() => {
      this.timers.delete(timer);
      step();
    }, delayMs);
    this.timers.add(timer);
  }
}
