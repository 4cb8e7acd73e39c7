import type { VerifiedCascade } from '#libs/descriptor';
import { asError } from '#libs/input';
import type { ChannelRecord, Hop, KeySource, Message } from '#libs/onion';
import {
  HANDSHAKE_LABEL,
  hopFromKeys,
  innermost,
  peelReply,
  ProtocolError,
  readMessage,
  RecordKind,
  SharedChannel,
  startHandshake,
  wrapRequest,
  writeMessage,
  writePadded,
} from '#libs/onion';
import { verifyBytes } from '#libs/pki/x509';
import { CascadeError } from '../errors';
import type { Failure } from '../messages';
import type { Connection } from './connection';
import { ReplyAllowance } from './reply-allowance';
import type { Uplink } from './uplink';

export interface ChannelContext {
  readonly uplink: Uplink;
  readonly onEnd: (channel: Channel) => void;
}

/** The client's end of one channel: first its handshakes, then one connection, or several to one place. */
export class Channel {
  /** Whether it reaches the last mix and has not ended. */
  isBuilt = false;
  private readonly hops: Hop[] = [];
  /** Whether a destination has been named in it. */
  isUsed = false;
  private created = false;
  readonly allowance = new ReplyAllowance();
  private shared: SharedChannel | undefined;
  private ended: CascadeError | undefined;
  /** Takes the next reply, with every layer off. Throws `ProtocolError` if it is out of place. */
  private take: (cell: Buffer) => void = expectNothing;
  private onLoss: (error: CascadeError) => void = () => undefined;

  constructor(
    readonly id: number,
    private readonly context: ChannelContext,
  ) {}

  /** Shakes hands with each mix, through the layers that already stand. */
  async build({ id, mixes }: VerifiedCascade, keys: KeySource): Promise<void> {
    const cascadeId = Buffer.from(id, 'hex');
    try {
      await this.quietMoment();
      for (const { statement, certificate } of mixes) {
        const { position, keyFingerprint } = statement;
        const handshake = startHandshake({ cascadeId, position, keyFingerprint }, keys);
        const answer = await this.exchange(handshake.hello);
        await this.quietMoment();
        const verify = (transcript: Buffer, signature: Buffer): boolean =>
          verifyBytes(certificate.publicKey, HANDSHAKE_LABEL, transcript, signature);
        this.hops.push(hopFromKeys(handshake.finish(answer, verify)));
      }
    } catch (error) {
      throw this.end(new CascadeError('channel-lost', asError(error)));
    }
    this.isBuilt = true;
  }

  /** The channel is the connection's alone, and ends with it. */
  carry(connection: Connection): void {
    const send = (message: Message): void => this.send(message);
    const end = connection.attach({ isShared: false, send, release: () => void this.end() });
    this.use(
      (message) => {
        if (message.stream !== undefined) expectNothing();
        end.receive(message);
      },
      (error) => end.lose(error),
    );
  }

  carryShared(connection: Connection, onBusy: (() => void) | undefined, onGone: () => void): void {
    const shared = (this.shared ??= new SharedChannel((message) => this.send(message)));
    this.use(
      (message) => shared.receive(message, message.stream ?? expectNothing()),
      (error) => shared.loseAll(error),
    );
    shared.add((carrier) => connection.attach(carrier, onBusy), onGone);
  }

  /** Ends the channel if `signal` comes before `step` is done. */
  async until<T>(signal: AbortSignal, step: () => Promise<T>): Promise<T> {
    const giveUp = (): void => void this.end(new CascadeError('timed-out'));
    if (signal.aborted) giveUp();
    signal.addEventListener('abort', giveUp);
    try {
      return await step();
    } finally {
      signal.removeEventListener('abort', giveUp);
    }
  }

  send(message: Message): void {
    if (this.ended !== undefined) return;
    this.allowance.noteRequest(message);
    const cell = this.context.uplink.begin(RecordKind.Cell, this.id);
    writeMessage(innermost(cell, this.hops.length), message);
    wrapRequest(cell, this.hops);
  }

  /** Sends cover that ends at the last mix but one. */
  sendBlank(): void {
    const hops = this.hops.slice(0, -1);
    wrapRequest(this.context.uplink.begin(RecordKind.Cell, this.id).fill(0), hops);
  }

  receive({ kind, cell }: ChannelRecord): void {
    if (kind === RecordKind.Release) {
      // Before its answer, this is how the first mix says that it has no room.
      return this.forget(new Error('a mix ended it'), this.hops.length === 0 ? 'busy' : 'channel-lost');
    }
    try {
      const inner = kind === RecordKind.Cell ? peelReply(cell, this.hops) : undefined;
      if (inner === undefined) throw new ProtocolError('a reply was altered, repeated or lost on its way');
      this.take(inner);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.end(new CascadeError('channel-lost', error));
    }
  }

  /** Ends the channel without a word to the first mix, which has forgotten it or is gone. */
  forget(cause: Error, failure: Failure = 'channel-lost'): void {
    this.created = false;
    this.end(new CascadeError(failure, cause));
  }

  /** Gives the error with which the channel first ended. */
  end(error?: CascadeError): CascadeError {
    if (this.ended !== undefined) return this.ended;
    this.ended = error ?? new CascadeError('channel-lost');
    this.isBuilt = false;
    if (this.created) this.context.uplink.begin(RecordKind.Release, this.id).fill(0);
    for (const { request, reply } of this.hops) for (const layer of [request, reply]) layer.retire();
    this.onLoss(this.ended);
    this.context.onEnd(this);
    return this.ended;
  }

  private use(receive: (message: Message) => void, onLoss: (error: CascadeError) => void): void {
    this.isUsed = true;
    this.onLoss = onLoss;
    this.take = (cell) => {
      const message = readMessage(cell);
      this.allowance.noteReply(message);
      if (message.type !== 'cover') receive(message);
    };
  }

  private async quietMoment(): Promise<void> {
    await this.context.uplink.quiet();
    if (this.ended !== undefined) throw this.ended;
  }

  private exchange(hello: Buffer): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      if (this.ended !== undefined) return reject(this.ended);
      this.onLoss = reject;
      this.take = (answer) => {
        this.take = expectNothing;
        resolve(answer);
      };
      const cell = this.context.uplink.begin(this.created ? RecordKind.Cell : RecordKind.Create, this.id);
      this.created = true;
      writePadded(innermost(cell, this.hops.length), hello);
      wrapRequest(cell, this.hops);
    });
  }
}

function expectNothing(): never {
  throw new ProtocolError('a reply is out of place');
}
