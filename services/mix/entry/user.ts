import type { Duplex } from 'node:stream';
import { KickReason, MixControl } from '../../../gen/mixcascade/entry/v1/entry';
import type { CellSource, FairQueue } from '../../../libs/onion/fair-queue';
import { controlFrame, type FrameReader, keepAliveFrame } from '../../../libs/onion/frame';
import type { LinkGeometry } from '../../../libs/onion/geometry';
import { ProtocolError } from '../../../libs/onion/protocol-error';
import { type ChannelRecord, RecordKind } from '../../../libs/onion/record';
import type { Rounds } from '../../../libs/onion/rounds';
import type { IpAddress } from '../../../libs/runtime/ip';
import { type BucketLimits, TokenBucket } from '../../../libs/runtime/token-bucket';
import type { Backlogged } from '../backlog';
import type { Outgoing } from '../relay/outgoing';
import type { Channel, Peer, Relay } from '../relay/relay';
import { EagerOutbox } from './eager-outbox';
import { Lateness } from './lateness';
import type { Outbox } from './outbox';
import { RoundOutbox } from './round-outbox';
import { Throttle } from './throttle';

/** Above this the user's socket is not read, so an upload waits in the user's own buffers. */
const MAX_INBOX_BYTES = 256 * 1024;
/** How long a user's link may take nothing of what waits for it. */
const MAX_STALL_MS = 60_000;
/** How long the reason for a kick has to get through. */
const KICK_LINGER_MS = 2000;
/** Refused channels that one user may cause at once, and then each second, before it counts as a flood. */
const REFUSALS: BucketLimits = { capacity: 100, growth: 10, intervalMs: 1000 };

export interface UserLimits {
  readonly maxChannels: number;
  readonly channelsPerSecond: number;
  readonly maxBacklogBytes: number;
  readonly maxBacklogCells: number;
  readonly idleTimeoutMs: number;
  readonly keepAliveMs: number;
}

export interface UserContext {
  readonly geometry: LinkGeometry;
  readonly limits: UserLimits;
  readonly rounds: Rounds | undefined;
  readonly relay: Pick<Relay, 'request' | 'refuse' | 'dropPeer'>;
  readonly turns: FairQueue;
  readonly onGone: (user: User, kickedFor: KickReason | undefined) => void;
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
export class User implements Peer, CellSource, Backlogged {
  readonly channels = new Map<number, Channel>();
  readonly connectedAt = performance.now();
  readonly requests: Throttle;
  readonly replies: Throttle;
  private readonly outbox: Outbox;
  private readonly inRounds: { outbox: RoundOutbox; lateness: Lateness; roundBytes: number } | undefined;
  private readonly creations: TokenBucket;
  private readonly refusals = new TokenBucket(REFUSALS, this.connectedAt);
  private heardAt = this.connectedAt;
  private keptAliveAt = this.connectedAt;
  private hungUp = false;
  private gone = false;

  constructor(
    readonly id: number,
    readonly address: IpAddress,
    private readonly socket: Duplex,
    private readonly inbox: FrameReader,
    bandwidth: BucketLimits,
    private readonly context: UserContext,
  ) {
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

  get progressAt(): number {
    return this.outbox.progressAt;
  }

  start(): void {
    const { turns } = this.context;
    this.socket.on('data', (chunk: Buffer) => {
      if (this.gone) return;
      this.inbox.push(chunk);
      if (this.inbox.bufferedBytes > MAX_INBOX_BYTES) this.socket.pause();
      turns.wake(this);
    });
    // What the user sent before hanging up still goes through.
    this.socket.once('close', () => {
      this.hungUp = true;
      if (!this.gone) turns.wake(this);
    });
    this.socket.resume();
    turns.wake(this);
  }

  feed(maxCells: number): number {
    let frames = 0;
    try {
      while (frames < maxCells && !this.gone && this.requests.allows(this.wake)) {
        const frame = this.inbox.next();
        if (frame === undefined) {
          if (this.hungUp) this.leave(undefined);
          break;
        }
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
    if (this.backlogBytes > this.context.limits.maxBacklogBytes) this.kick(KickReason.NOT_READING);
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

  /** To be called often: it keeps the connection alive, or finds it dead. */
  check(now: number): void {
    const { idleTimeoutMs, keepAliveMs } = this.context.limits;
    // Whole frames that wait here mean that the mix is the one who is slow.
    const isHeldUp = this.inbox.bufferedBytes >= this.context.geometry.frameBytes;
    if (!isHeldUp && now - this.heardAt > idleTimeoutMs) return this.kick(KickReason.IDLE);
    if (this.socket.writableLength > 0) {
      if (now - this.progressAt > MAX_STALL_MS) this.kick(KickReason.NOT_READING);
    } else if (this.inRounds === undefined && now - this.keptAliveAt >= keepAliveMs) {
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

  private take(record: ChannelRecord): void {
    const { relay, limits } = this.context;
    if (record.kind !== RecordKind.Create || this.channels.has(record.id)) return relay.request(this, record);
    const now = performance.now();
    if (this.channels.size < limits.maxChannels && this.creations.take(1, now)) relay.request(this, record);
    else if (this.refusals.take(1, now)) relay.refuse(this, record.id);
    else this.kick(KickReason.FLOODING);
  }

  private leave(kickedFor: KickReason | undefined): void {
    this.gone = true;
    this.requests.stop();
    this.replies.stop();
    this.outbox.close();
    this.context.turns.remove(this);
    this.context.relay.dropPeer(this);
    this.context.onGone(this, kickedFor);
  }
}
