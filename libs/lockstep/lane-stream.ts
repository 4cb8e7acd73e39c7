import { Duplex } from 'node:stream';
import { type Content, ProtocolError } from '#libs/onion';

/** A writer waits once this much is unsent. It is more than one round takes, or states as its backlog. */
const QUEUE_BYTES = 64 * 1024;
/** Smaller pieces are joined, so that a peer cannot make each byte cost an object. */
const SMALL_BYTES = 4096;
const GRANTS_PER_WINDOW = 4;
/** How long the rest of a lost stream's data waits to be read. */
const REST_WAIT_MS = 300_000;

type Callback = (error?: Error) => void;

export interface Windows {
  readonly send: number;
  readonly receive: number;
}

/**
 * One end of a connection in a lane. It keeps state and no messages: its lane asks for those when a round is
 * due, and can give them back, which leaves no trace of their having been taken. It emits `forgotten` when
 * its lane has done with it.
 */
export class LaneStream extends Duplex {
  /** Grows whenever data moves in either direction. */
  progress = 0;
  sentBytes = 0;
  /** The client's `open` or the last mix's answer, while it is unsent. Nothing goes before it. */
  head: Content | undefined;
  private readonly unsent: Buffer[] = [];
  private unsentBytes = 0;
  private credit: number;
  private writer: Callback | undefined;
  private finishing: Callback | undefined;
  private ownEnd: 'open' | 'due' | 'sent' | 'arrived' = 'open';
  private readonly unread: Buffer[] = [];
  private unreadBytes = 0;
  private receivable: number;
  private owed = 0;
  private readerWaits = false;
  private endReceived = false;
  private resetSent = false;
  private loss: { cause: Error; timer: NodeJS.Timeout } | undefined;

  constructor(
    private readonly windows: Windows,
    /** It may have something to send. */
    private readonly wake: () => void,
  ) {
    super({ allowHalfOpen: true });
    this.credit = windows.send;
    this.receivable = windows.receive;
    this.on('error', () => undefined);
  }

  get bufferedBytes(): number {
    return this.unsentBytes + this.unreadBytes + this.readableLength + this.writableLength;
  }

  get sendableBytes(): number {
    return this.loss ? 0 : Math.min(this.unsentBytes, this.credit);
  }

  /** Whether `end` has gone both ways, so that both ends forget it. */
  get isComplete(): boolean {
    return this.endReceived && this.ownEnd === 'arrived';
  }

  begin(head: Content): void {
    this.head = head;
    this.wake();
  }

  /** The next message that is no data. It counts as sent only once it is given to `takeControl`. */
  nextControl(): Content | undefined {
    if (this.loss || this.resetSent) return undefined;
    if (this.head !== undefined) return this.head;
    if (this.ownEnd === 'due' && this.unsentBytes === 0) return { type: 'end' };
    if (this.destroyed) return this.sendableBytes > 0 || this.isComplete ? undefined : { type: 'reset' };
    const isOwed = !this.endReceived && this.owed >= this.windows.receive / GRANTS_PER_WINDOW;
    return isOwed ? { type: 'credit', cells: this.owed } : undefined;
  }

  takeControl(message: Content): void {
    if (message.type === 'credit') this.grant(message.cells);
    else if (message.type === 'end') this.ownEnd = 'sent';
    else if (message.type === 'reset') this.resetSent = true;
    else this.head = undefined;
  }

  takeData(maxBytes: number): Content {
    const bytes = Buffer.allocUnsafe(Math.min(maxBytes, this.sendableBytes));
    for (let filled = 0; filled < bytes.length;) {
      const first = this.unsent[0] as Buffer;
      const copied = first.copy(bytes, filled);
      filled += copied;
      if (copied === first.length) this.unsent.shift();
      else this.unsent[0] = first.subarray(copied);
    }
    this.countSent(bytes.length);
    return { type: 'data', bytes };
  }

  /** Undoes `takeControl` or `takeData`. The latest message must come back first. */
  giveBack(message: Content): void {
    if (message.type === 'data') {
      this.unsent.unshift(message.bytes);
      this.countSent(-message.bytes.length);
    } else if (message.type === 'credit') this.grant(-message.cells);
    else if (message.type === 'end') this.ownEnd = 'due';
    else if (message.type === 'reset') this.resetSent = false;
    else this.head = message;
  }

  /** The peer has a message that was taken. So `finish` means that all has arrived. */
  confirm({ type }: Content): void {
    if (type !== 'end') return;
    this.ownEnd = 'arrived';
    this.callBack('finishing');
  }

  /** Lets the writer go on if there is room. Its lane picks the moment. */
  refill(): void {
    if (this.unsentBytes < QUEUE_BYTES) this.callBack('writer');
  }

  /** Throws `ProtocolError` if the message has no place in an open stream. */
  receive(message: Content): void {
    if (message.type === 'credit' && message.cells > 0 && this.credit + message.cells <= this.windows.send) {
      this.credit += message.cells;
      this.wake();
    } else if (message.type === 'data' && !this.endReceived && message.bytes.length <= this.receivable) {
      this.receivable -= message.bytes.length;
      if (!this.destroyed) this.keep(message.bytes);
    } else if (message.type === 'end' && !this.endReceived) {
      this.endReceived = true;
    } else {
      throw new ProtocolError(`a message of type ${message.type} is out of place, or beyond its credit`);
    }
    this.deliver();
  }

  /** The peer has forgotten it. If the peer had finished, what it sent can still be read. */
  lose(cause: Error): void {
    if (this.loss) return;
    this.loss = { cause, timer: setTimeout(() => this.destroy(cause), REST_WAIT_MS).unref() };
    this.unsent.length = this.unsentBytes = 0;
    if (this.destroyed) return clearTimeout(this.loss.timer);
    if (!this.endReceived || this.readableEnded) return void this.destroy(cause);
    // What is written from now on goes nowhere, and fails once the reader has had its chance.
    this.once('end', () => this.destroy(cause));
    this.refill();
  }

  override _write(bytes: Buffer, _encoding: BufferEncoding, done: Callback): void {
    if (!this.loss && bytes.length > 0) {
      // It is copied, since the writer is about to get its buffer back.
      appendTo(this.unsent, bytes);
      this.unsentBytes += bytes.length;
      this.wake();
    }
    this.writer = done;
    this.refill();
  }

  override _final(done: Callback): void {
    this.finishing = done;
    this.ownEnd = 'due';
    this.wake();
  }

  override _read(): void {
    this.readerWaits = true;
    this.deliver();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    clearTimeout(this.loss?.timer);
    this.unread.length = this.unreadBytes = 0;
    this.callBack('writer', error ?? new Error('the stream was closed before this was sent'));
    this.wake();
    done(error);
  }

  private callBack(waiting: 'writer' | 'finishing', error?: Error): void {
    const done = this[waiting];
    this[waiting] = undefined;
    done?.(error);
  }

  private countSent(bytes: number): void {
    this.unsentBytes -= bytes;
    this.credit -= bytes;
    this.sentBytes += bytes;
    this.progress++;
  }

  private grant(bytes: number): void {
    this.owed -= bytes;
    this.receivable += bytes;
  }

  private keep(bytes: Buffer): void {
    appendTo(this.unread, bytes);
    this.unreadBytes += bytes.length;
  }

  private deliver(): void {
    while (this.readerWaits && !this.destroyed) {
      const chunk = this.unread.shift();
      if (chunk === undefined && !this.endReceived) return;
      this.readerWaits = false;
      this.unreadBytes -= chunk?.length ?? 0;
      this.owed += chunk?.length ?? 0;
      this.progress++;
      this.loss?.timer.refresh();
      this.wake();
      if (this.push(chunk ?? null)) this.readerWaits = true;
    }
  }
}

function appendTo(chunks: Buffer[], bytes: Buffer): void {
  const joinsLast = (chunks.at(-1)?.length ?? Infinity) + bytes.length <= SMALL_BYTES;
  chunks.push(Buffer.concat([...chunks.splice(chunks.length - Number(joinsLast)), bytes]));
}
