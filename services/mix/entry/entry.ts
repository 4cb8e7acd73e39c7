import { KickReason } from '#gen/mixcascade/entry/v1/entry';
import type { VerifiedCascade } from '#libs/descriptor';
import { PROTOCOL_VERSION } from '#libs/onion';
import type { BucketLimits } from '#libs/timing';
import type { AdministeredEntry } from '../admin/server';
import { BACKLOG_SWEEP_MS, overBound } from '../backlog';
import type { Outgoing } from '../relay/outgoing';
import type { Peer } from '../relay/relay';
import type { Arrival } from './login';
import { checkIntervalOf, mixControlFrame, User, type UserContext } from './user';

/** How often users are told of a change in their number, or of a renewed descriptor. */
const RECOUNT_MS = 2000;

export interface EntryOptions extends Omit<UserContext, 'onHungUp' | 'onGone'> {
  readonly bandwidth: BucketLimits;
  readonly maxBacklogBytes: number;
  readonly onKick: (reason: KickReason) => void;
}

/** The first mix's side towards its users. */
export class Entry implements AdministeredEntry {
  /** Those who are connected. */
  readonly users = new Map<number, User>();
  bandwidth: BucketLimits;
  private cascade: VerifiedCascade | undefined;
  private draining = false;
  private lastUserId = 0;
  private toldUsers = 0;
  private untoldRenewal = false;
  private toldSinceRecount = false;
  /** Those who have hung up, and whose last frames are still going through. */
  private readonly leaving = new Set<User>();
  private readonly userContext: UserContext;
  /** Those who may have a backlog. In a large crowd they are few, and visiting everyone is dear. */
  private readonly served = new Set<User>();
  private readonly checker: NodeJS.Timeout;
  private readonly sweeper = setInterval(() => this.sweep(), BACKLOG_SWEEP_MS);
  private readonly recounting = setInterval(() => this.recount(), RECOUNT_MS);

  constructor(private readonly options: EntryOptions) {
    const { onKick, limits } = options;
    this.bandwidth = options.bandwidth;
    this.checker = setInterval(() => this.check(), checkIntervalOf(limits));
    this.userContext = {
      ...options,
      onHungUp: (user) => {
        this.users.delete(user.id);
        this.leaving.add(user);
      },
      onGone: (user, kickedFor) => {
        this.leaving.delete(user);
        this.users.delete(user.id);
        this.served.delete(user);
        if (kickedFor !== undefined) onKick(kickedFor);
      },
    };
  }

  get isBusy(): boolean {
    return [...this.users.values()].some((user) => user.backlogBytes > 0);
  }

  /** Tells users what has changed. Without a cascade they are sent away, so that they can turn to another. */
  update(cascade: VerifiedCascade | undefined, draining: boolean, renewed: boolean): void {
    const replaced = cascade === undefined || cascade.id !== this.cascade?.id;
    const beginsToDrain = draining && !this.draining;
    this.untoldRenewal = !replaced && (this.untoldRenewal || renewed);
    this.cascade = cascade;
    this.draining = draining;
    if (replaced) this.kick(() => true, KickReason.CASCADE_DOWN);
    // A later mix that keeps changing its mind must not have every user told each time.
    else if (beginsToDrain || (renewed && !this.toldSinceRecount)) this.tellStatus();
  }

  endRound(): void {
    if (this.options.rounds !== undefined) for (const user of this.users.values()) user.endRound();
  }

  /** Hands a batch of replies out. Users are served in the batch's order, which owes nothing to arrival. */
  deliver(batch: readonly Outgoing<Peer>[]): void {
    const parts = new Map<Peer, Outgoing[]>();
    for (const record of batch) {
      const part = parts.get(record.peer);
      if (part === undefined) parts.set(record.peer, [record]);
      else part.push(record);
    }
    for (const [peer, part] of parts) {
      if (!(peer instanceof User)) continue;
      if (this.users.has(peer.id)) this.served.add(peer);
      peer.deliver(part);
    }
  }

  kick(chosen: (user: User) => boolean, reason: KickReason): number {
    const users = this.everyone.filter(chosen);
    for (const user of users) user.kick(reason);
    return users.length;
  }

  changeBandwidth(bandwidth: BucketLimits): void {
    this.bandwidth = bandwidth;
    for (const user of this.everyone) user.changeBandwidth(bandwidth);
  }

  stop(): void {
    clearInterval(this.checker);
    clearInterval(this.sweeper);
    clearInterval(this.recounting);
    this.draining = true;
    this.kick(() => true, KickReason.DRAINING);
  }

  /** Takes the connection over, or gives the reason for turning it away. */
  admit(arrival: Arrival): KickReason | undefined {
    const { login } = arrival;
    if (login.protocolVersion !== PROTOCOL_VERSION) return KickReason.UNSUPPORTED_VERSION;
    if (this.draining) return KickReason.DRAINING;
    if (this.cascade === undefined) return KickReason.CASCADE_DOWN;
    if (login.cascadeId.toString('hex') !== this.cascade.id) return KickReason.OTHER_CASCADE;

    const { limits } = this.options;
    const user = new User(++this.lastUserId, arrival, this.bandwidth, this.userContext);
    this.users.set(user.id, user);
    const welcome = {
      cascade: this.cascade.signed,
      maxChannels: limits.maxChannels,
      channelsPerSecond: limits.channelsPerSecond,
      maxBacklogCells: limits.maxBacklogCells,
      keepAliveMs: limits.keepAliveMs,
      users: roundedDown(this.users.size),
    };
    user.tell(mixControlFrame({ welcome }));
    // This user has heard another number than the rest, so all are told at the next count.
    if (welcome.users !== this.toldUsers) this.toldUsers = NaN;
    user.start();
    return undefined;
  }

  private get everyone(): User[] {
    return [...this.users.values(), ...this.leaving];
  }

  private recount(): void {
    this.toldSinceRecount = false;
    if (this.untoldRenewal || roundedDown(this.users.size) !== this.toldUsers) this.tellStatus();
  }

  private tellStatus(): void {
    const cascade = this.untoldRenewal ? this.cascade?.signed : undefined;
    this.untoldRenewal = false;
    this.toldSinceRecount = true;
    this.toldUsers = roundedDown(this.users.size);
    const frame = mixControlFrame({ status: { draining: this.draining, cascade, users: this.toldUsers } });
    for (const user of this.users.values()) user.tell(frame);
  }

  private check(): void {
    const now = performance.now();
    for (const user of this.everyone) user.check(now);
  }

  private sweep(): void {
    // Under rounds everyone is served, with padding if nothing else.
    if (this.options.rounds !== undefined) for (const user of this.users.values()) this.served.add(user);
    // By network, or a hog could hide by spreading its backlog over many connections.
    const held = new Map<string, number>();
    const blame = ({ network }: User): number => held.get(network) ?? 0;
    for (const user of this.served) {
      if (user.backlogBytes > 0) held.set(user.network, blame(user) + user.backlogBytes);
      else this.served.delete(user);
    }
    for (const user of overBound(this.served, this.options.maxBacklogBytes, blame)) user.shedBacklog();
  }
}

/** Keeps two digits, so that in a crowd of any size worth having one user's coming does not show. */
function roundedDown(users: number): number {
  return users - (users % 10 ** Math.max(0, String(users).length - 2));
}
