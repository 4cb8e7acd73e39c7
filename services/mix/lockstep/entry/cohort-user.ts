import type { Duplex } from 'node:stream';
import { ClientControl, KickReason } from '#gen/mixcascade/entry/v1/entry';
import type { MemberMessage } from '#gen/mixcascade/lockstep/v1/lockstep';
import type { IpAddress } from '#libs/net';
import { type Frame, MAX_FRAME_BYTES, ProtocolError } from '#libs/onion';
import type { ListedUser } from '#services/mix/admin/server';
import type { Arrival } from '#services/mix/entry/login';
import { sendKick } from '#services/mix/entry/user';
import type { Seat } from './collector';
import { Punctuality } from './punctuality';

/** More than all broadcasts that can be in flight. */
const MAX_UNWRITTEN_BYTES = 4 * 1024 * 1024;

export interface CohortUserListener {
  onMessage(user: CohortUser, message: MemberMessage): void;
  /** Without a reason, the user has hung up. */
  onFault(user: CohortUser, reason: KickReason | undefined): void;
}

/** One logged-in connection to the first mix under lockstep. */
export class CohortUser implements Seat, ListedUser {
  readonly connectedAt = performance.now();
  readonly punctuality = new Punctuality(this.connectedAt);
  readonly channels = { size: 1 };
  readonly requests = { totalBytes: 0 };
  readonly replies = { totalBytes: 0 };
  readonly key: Buffer;
  readonly address: IpAddress;
  readonly network: string;
  private readonly socket: Duplex;
  private isGone = false;

  constructor(
    readonly id: number,
    private readonly arrival: Arrival,
    private readonly listener: CohortUserListener,
  ) {
    this.key = arrival.login.memberKey;
    this.address = arrival.address;
    this.network = arrival.place.network;
    this.socket = arrival.socket;
    arrival.inbox.maxFrameBytes = MAX_FRAME_BYTES;
  }

  start(): void {
    const onHungUp = (): void => this.fail(undefined);
    this.socket.on('data', (chunk: Buffer) => this.read(chunk));
    this.socket.once('end', onHungUp).once('close', onHungUp).resume();
    this.read(Buffer.alloc(0));
  }

  write(frame: Buffer): void {
    if (this.isGone) return;
    this.replies.totalBytes += frame.length;
    this.socket.write(frame);
    // Not at once, since its cohort is in the middle of telling everyone.
    if (this.socket.writableLength > MAX_UNWRITTEN_BYTES)
      setImmediate(() => this.fail(KickReason.NOT_READING));
  }

  close(reason: KickReason | undefined): void {
    this.isGone = true;
    if (reason === undefined) this.socket.destroy();
    else sendKick(this.socket, reason);
  }

  private read(chunk: Buffer): void {
    const { inbox } = this.arrival;
    if (this.isGone) return;
    this.requests.totalBytes += chunk.length;
    inbox.push(chunk);
    try {
      for (let frame; this.socket.writable && (frame = inbox.next());) {
        this.listener.onMessage(this, readMemberMessage(frame));
      }
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.fail(KickReason.PROTOCOL_ERROR);
    }
  }

  private fail(reason: KickReason | undefined): void {
    if (!this.isGone) this.listener.onFault(this, reason);
  }
}

function readMemberMessage(frame: Frame): MemberMessage {
  try {
    const message = frame.type === 'control' ? ClientControl.decode(frame.body).lockstep : undefined;
    if (message !== undefined) return message;
  } catch {
    // A message that cannot be read is no request either.
  }
  throw new ProtocolError('a frame is no request');
}
