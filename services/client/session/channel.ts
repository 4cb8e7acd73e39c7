import type { VerifiedCascade } from '#libs/descriptor';
import { asError } from '#libs/input';
import type { ChannelRecord, Hop, KeySource, Message, ReceiveWindow } from '#libs/onion';
import {
  ChannelStream,
  HANDSHAKE_LABEL,
  hopFromKeys,
  INITIAL_CREDIT,
  innermost,
  peelReply,
  ProtocolError,
  readMessage,
  RecordKind,
  RESERVED_REPLIES,
  startHandshake,
  wrapRequest,
  writeMessage,
  writePadded,
} from '#libs/onion';
import { verifyBytes } from '#libs/pki/x509';
import { CascadeError } from '../errors';
import type { Failure } from '../messages';
import type { Uplink } from './uplink';

/**
 * Cover and credit reach no program, so a last mix could send them only for an earlier mix to see. It may
 * send this many, one more for each data cell of the client's, and one for every so many of its own.
 */
const EMPTY_REPLIES = { free: 4, perDataReply: 1 / 16 };

export interface ChannelContext {
  readonly uplink: Uplink;
  readonly createWindow: () => ReceiveWindow;
  readonly onEnd: (channel: Channel) => void;
}

/** The client's end of one channel: first its handshakes, then one connection. */
export class Channel {
  /** Whether it reaches the last mix and has not ended. */
  isBuilt = false;
  private readonly hops: Hop[] = [];
  /** Whether a destination has been named in it. */
  isUsed = false;
  private created = false;
  private emptyRepliesLeft = EMPTY_REPLIES.free;
  private window: ReceiveWindow | undefined;
  private ended: CascadeError | undefined;
  /** Takes the next reply, with every layer off. Throws `ProtocolError` if it is out of place. */
  private take: (cell: Buffer) => void = expectNothing;
  private onLoss: (error: CascadeError) => void = () => undefined;

  constructor(
    readonly id: number,
    private readonly context: ChannelContext,
  ) {}

  /** How many replies an honest cascade can have on their way. */
  get repliesDue(): number {
    return this.window === undefined ? 2 : RESERVED_REPLIES - INITIAL_CREDIT + this.window.unusedCredit;
  }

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

  open(host: string, port: number): Promise<ChannelStream> {
    return new Promise((resolve, reject) => {
      if (this.ended !== undefined) return reject(this.ended);
      this.onLoss = reject;
      this.take = (cell) => {
        const message = this.read(cell);
        if (message.type === 'opened') resolve(this.startStream());
        else if (message.type === 'refused') this.end(new CascadeError(message.cause));
        else if (message.type !== 'cover') expectNothing();
      };
      this.isUsed = true;
      this.send({ type: 'open', host, port });
    });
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
    if (message.type === 'data') this.emptyRepliesLeft++;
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

  private read(cell: Buffer): Message {
    const message = readMessage(cell);
    if (message.type === 'data') this.emptyRepliesLeft += EMPTY_REPLIES.perDataReply;
    else if ((message.type === 'cover' || message.type === 'credit') && --this.emptyRepliesLeft < 0) {
      throw new ProtocolError('the last mix sent too many cells that carry nothing');
    }
    return message;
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

  private startStream(): ChannelStream {
    const { uplink, createWindow } = this.context;
    const stream = new ChannelStream(
      { turns: uplink.turns, send: (message) => this.send(message), release: () => void this.end() },
      (this.window = createWindow()),
    );
    // It may fail before whoever opened it has had a turn. They then find it destroyed, with the error.
    stream.on('error', () => undefined);
    this.take = (cell) => stream.receive(this.read(cell));
    this.onLoss = (error) => stream.lose(error);
    return stream;
  }
}

function expectNothing(): never {
  throw new ProtocolError('a reply is out of place');
}
