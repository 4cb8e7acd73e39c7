import type { Duplex } from 'node:stream';
import { KickReason, MixControl } from '#gen/mixcascade/entry/v1/entry';
import type { IpAddress } from '#libs/net';
import type {
  CellSource,
  ChannelRecord,
  FairQueue,
  Frame,
  FrameReader,
  LinkGeometry,
  Rounds,
} from '#libs/onion';
import { controlFrame, keepAliveFrame, ProtocolError, RecordKind } from '#libs/onion';
import { type BucketLimits, TokenBucket } from '#libs/timing';
import type { Backlogged } from '../backlog';
import type { Outgoing } from '../relay/outgoing';
import type { Channel, Peer, Relay } from '../relay/relay';
import type { ChannelHolder, ChannelShares } from './channel-shares';
import { EagerOutbox } from './eager-outbox';
import { Lateness } from './lateness';
import type { Place } from './network-limiter';
import type { Outbox } from './outbox';
import { RoundOutbox } from './round-outbox';
import { Throttle } from './throttle';

/** Above this the user's socket is not read, so an upload waits in the user's own buffers. */
const MAX_INBOX_BYTES = 256 * 1024;
/** How long a user's link may take nothing of what waits for it, and its frames may outlast it. */
const MAX_STALL_MS = 60_000;
const CHECKS_PER_KEEP_ALIVE = 4;
/** How long the reason for a kick has to get through. */
const KICK_LINGER_MS = 2000;
/** Creates beyond the announced limits that are answered at once, and then each second. */
const REFUSALS: BucketLimits = { capacity: 100, growth: 10, intervalMs: 1000 };

export interface UserLimits {
  readonly maxChannels: number;
  readonly channelsPerSecond: number;
  readonly maxBacklogBytes: number;
  readonly maxBacklogCells: number;
  readonly idleTimeoutMs: number;
  readonly keepAliveMs: number;
}

export interface Connection {
  readonly address: IpAddress;
  readonly place: Place;
  readonly socket: Duplex;
  /** Holds whatever followed the login. */
  readonly inbox: FrameReader;
}

export interface UserContext {
  readonly geometry: LinkGeometry;
  readonly limits: UserLimits;
  readonly rounds: Rounds | undefined;
  readonly relay: Pick<Relay, 'request' | 'refuse' | 'release' | 'displace' | 'dropPeer'>;
  readonly shares: ChannelShares;
  readonly turns: FairQueue;
  readonly onHungUp: (user: User) => void;
  readonly onGone: (user: User, kickedFor: KickReason | undefined) => void;
}

/** How often `User.check` is to be called. */
export function checkIntervalOf({ keepAliveMs }: UserLimits): number {
  return Math.min(keepAliveMs, MAX_STALL_MS) / CHECKS_PER_KEEP_ALIVE;
}

export function mixControlFrame(control: Partial<MixControl>): Buffer {
  return controlFrame(MixControl.encode(MixControl.create(control)).finish());
}

/** Tells a peer why it must go, and closes its connection. */
export function sendKick(socket: Duplex, reason: KickReason): void {
  const linger = setTimeout(() => socket.destroy(), KICK_LINGER_MS);
  socket.once('close', () => clearTimeout(linger));
  // Closing with unread input would reset the connection, and the reason could be lost.
  socket.end(mixControlFrame({ kick: { reason } })).resume();
}

/** One logged-in connection to the first mix. */
export class User implements Peer, CellSource, Backlogged, ChannelHolder {
  readonly channels = new Map<number, Channel>();
  readonly connectedAt = performance.now();
  readonly address: IpAddress;
  readonly network: string;
  readonly requests: Throttle;
  readonly replies: Throttle;
  private readonly place: Place;
  private readonly leavePlace: () => void;
  private readonly socket: Duplex;
  private readonly inbox: FrameReader;
  private readonly outbox: Outbox;
  private readonly inRounds: { outbox: RoundOutbox; lateness: Lateness; roundBytes: number } | undefined;
  private readonly creations: TokenBucket;
  private readonly refusals = new TokenBucket(REFUSALS, this.connectedAt);
  private heardAt = this.connectedAt;
  private keptAliveAt = this.connectedAt;
  /** Set while the user's frames wait, because it or its network has asked for too much. */
  private yielding: NodeJS.Timeout | undefined;
  private hungUpAt: number | undefined;
  private gone = false;

  constructor(
    readonly id: number,
    { address, place, socket, inbox }: Connection,
    bandwidth: BucketLimits,
    private readonly context: UserContext,
  ) {
    this.address = address;
    this.network = place.network;
    this.place = place;
    this.leavePlace = place.hold();
    this.socket = socket;
    this.inbox = inbox;
    this.requests = new Throttle(bandwidth);
    this.replies = new Throttle(bandwidth);
    const { rounds, geometry } = context;
    this.inRounds = rounds && {
      outbox: new RoundOutbox(socket, this.replies, geometry, rounds.replyCells),
      lateness: new Lateness(rounds.roundMs),
      roundBytes: rounds.requestCells * geometry.frameBytes,
    };
    this.outbox = this.inRounds?.outbox ?? new EagerOutbox(socket, this.replies, geometry);
    // Twice the announced burst, since a network can bunch up what a client has paced.
    const { maxChannels, channelsPerSecond } = context.limits;
    const pace = { capacity: 2 * maxChannels, growth: channelsPerSecond / 1000, intervalMs: 1 };
    this.creations = new TokenBucket(pace, this.connectedAt);
  }

  get backlogBytes(): number {
    return this.outbox.backlogBytes;
  }

  private get hungUp(): boolean {
    return this.hungUpAt !== undefined;
  }

  start(): void {
    const { turns } = this.context;
    this.socket.on('data', (chunk: Buffer) => {
      if (this.gone) return;
      this.inbox.push(chunk);
      if (this.inbox.bufferedBytes > MAX_INBOX_BYTES) this.socket.pause();
      turns.wake(this);
    });
    this.socket.once('end', this.hangUp).once('close', this.hangUp);
    this.socket.resume();
    turns.wake(this);
  }

  feed(maxCells: number): number {
    let frames = 0;
    try {
      while (frames < maxCells && !this.gone && !this.yielding && this.requests.allows(this.wake)) {
        const frame = this.inbox.next();
        if (frame === undefined) {
          if (this.hungUp) this.leave(undefined);
          break;
        }
        if (this.hungUp && !this.outlastsConnection(frame)) continue;
        frames++;
        this.requests.charge(frame.bytes);
        if (frame.type === 'record') this.take(frame.record);
      }
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.kick(KickReason.PROTOCOL_ERROR);
    }
    if (frames > 0) this.heardAt = performance.now();
    if (this.inbox.bufferedBytes < MAX_INBOX_BYTES / 2) this.socket.resume();
    return frames;
  }

  /** This user's part of a batch of replies. */
  deliver(records: readonly Outgoing[]): void {
    if (this.gone || this.hungUp) return records.forEach((record) => record.discard?.());
    this.outbox.add(records);
    if (this.backlogBytes > this.context.limits.maxBacklogBytes) this.shedBacklog();
  }

  /**
   * Under rounds a channel goes, not the user: a last mix could fill one just to see whose wire falls silent.
   */
  shedBacklog(): void {
    const id = this.inRounds?.outbox.dropLongestQueue();
    if (id === undefined) this.kick(KickReason.NOT_READING);
    else this.context.relay.release(this, id);
  }

  onChannelCount(change: 1 | -1): void {
    this.context.shares.count(this, change);
  }

  giveUpNewestChannel(): void {
    const newest = [...this.channels.values()].at(-1);
    if (newest !== undefined) this.context.relay.displace(newest);
  }

  /** To be called at the end of each round, before the next takes its share. */
  endRound(): void {
    if (this.inRounds === undefined || this.hungUp) return;
    const { outbox, lateness, roundBytes } = this.inRounds;
    const rounds = lateness.note(Math.max(0, Math.floor(this.inbox.bufferedBytes / roundBytes) - 1));
    if (rounds > 0) this.tell(mixControlFrame({ pause: { rounds } }));
    outbox.sendRound();
  }

  tell(frame: Buffer): void {
    this.outbox.addUrgent(frame);
  }

  changeBandwidth(limits: BucketLimits): void {
    this.requests.changeLimits(limits);
    this.replies.changeLimits(limits);
  }

  /** Keeps the connection alive, or finds it dead. */
  check(now: number): void {
    if (this.hungUpAt !== undefined) {
      if (now - this.hungUpAt > MAX_STALL_MS) this.leave(undefined);
      return;
    }
    const { idleTimeoutMs, keepAliveMs } = this.context.limits;
    // At the check that is nearest to its time.
    const sinceKeepAliveMs = now - this.keptAliveAt + checkIntervalOf(this.context.limits) / 2;
    // Whole frames that wait here mean that the mix is the one who is slow.
    const isHeldUp = this.inbox.bufferedBytes >= this.context.geometry.frameBytes;
    if (!isHeldUp && now - this.heardAt > idleTimeoutMs) return this.kick(KickReason.IDLE);
    if (this.socket.writableLength > 0) {
      if (now - this.outbox.progressAt > MAX_STALL_MS) this.kick(KickReason.NOT_READING);
    } else if (this.inRounds === undefined && sinceKeepAliveMs >= keepAliveMs) {
      this.keptAliveAt = now;
      this.tell(keepAliveFrame());
    }
  }

  kick(reason: KickReason): void {
    if (this.gone) return;
    this.leave(reason);
    if (!this.hungUp) sendKick(this.socket, reason);
  }

  private readonly wake = (): void => this.context.turns.wake(this);

  /** What the user sent in its streams still goes through, and it keeps its place until then. */
  private readonly hangUp = (): void => {
    if (this.gone || this.hungUp) return;
    this.hungUpAt = performance.now();
    this.socket.destroy();
    this.outbox.close();
    this.context.onHungUp(this);
    if ([...this.channels.values()].some(({ answersDue }) => answersDue === 0)) this.wake();
    else this.leave(undefined);
  };

  private outlastsConnection(frame: Frame): boolean {
    return frame.type === 'record' && this.channels.get(frame.record.id)?.answersDue === 0;
  }

  private take(record: ChannelRecord): void {
    const { relay } = this.context;
    const channel = this.channels.get(record.id);
    if (channel === undefined && record.kind === RecordKind.Create) return this.create(record);
    const answersDue = record.kind === RecordKind.Cell ? (channel?.answersDue ?? 0) : 0;
    relay.request(this, record);
    // Waiting, unlike a refusal, fails nothing of honest users who share an address.
    if (answersDue > 0) this.yieldFor(this.place.chargeHandshake(answersDue, performance.now()));
  }

  /** A refusal never costs the user its other channels. */
  private create(record: ChannelRecord): void {
    const { relay, limits, shares } = this.context;
    const now = performance.now();
    if (this.channels.size >= limits.maxChannels || !this.creations.take(1, now)) {
      this.refusals.charge(1, now);
      const waitMs = this.refusals.waitFor(0, now);
      if (waitMs > 0 && this.channels.size === 0) return this.kick(KickReason.FLOODING);
      relay.refuse(this, record.id);
      this.yieldFor(waitMs);
    } else if (shares.makeRoomFor(this)) {
      relay.request(this, record);
      this.yieldFor(this.place.chargeHandshake(0, now));
    } else {
      relay.refuse(this, record.id);
    }
  }

  private yieldFor(waitMs: number): void {
    if (waitMs <= 0) return;
    this.yielding = setTimeout(() => {
      this.yielding = undefined;
      this.wake();
    }, waitMs);
  }

  private leave(kickedFor: KickReason | undefined): void {
    this.gone = true;
    clearTimeout(this.yielding);
    this.requests.stop();
    this.replies.stop();
    this.outbox.close();
    this.context.turns.remove(this);
    this.context.relay.dropPeer(this);
    this.leavePlace();
    this.context.onGone(this, kickedFor);
  }
}
