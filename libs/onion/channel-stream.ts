import { Duplex } from 'node:stream';
import { type ReceiveWindow, SendWindow } from './credit';
import type { CellSource, FairQueue } from './fair-queue';
import { MAX_DATA_BYTES, STREAM_NUMBER_BYTES } from './geometry';
import type { Message } from './message';
import { ProtocolError } from './protocol-error';
import type { StreamCarrier } from './shared-channel';

/** The channel under a stream. */
export interface Carrier extends StreamCarrier {
  readonly turns: FairQueue;
}

/** Each chunk costs a system call. Larger ones would make credit go back in coarser steps. */
const CHUNK_CELLS = 64;
/**
 * How long the rest of a lost channel's data waits to be read: while a write is held up by it, and otherwise.
 */
const REST_WAIT_MS = { writing: 1000, idle: 300_000 };
/** A socket's full read. More is likely to follow such a write, so its last bytes wait to share a cell. */
const LONG_WRITE_BYTES = 64 * 1024;
const TAIL_WAIT_MS = 1;
const NOTHING = Buffer.alloc(0);

type WriteCallback = (error?: Error) => void;

/**
 * One end of a proxied connection; client and last mix use the same. The readable side ends only on the
 * peer's `end` message. A channel that is lost before it destroys the stream with an error.
 */
export class ChannelStream extends Duplex implements CellSource {
  private readonly sendWindow = new SendWindow();
  private unsent: { bytes: Buffer; offset: number; done: WriteCallback } | undefined;
  /** Less than a cell, which goes before `unsent`. */
  private tail = NOTHING;
  private tailTimer: NodeJS.Timeout | undefined;
  /** Views of the batch that is being read. They are copied out, or each would keep a whole batch alive. */
  private arriving: Buffer[] = [];
  private readonly undelivered: { bytes: Buffer; cells: number }[] = [];
  private gathering: NodeJS.Immediate | undefined;
  private undeliveredBytes = 0;
  private readerWaits = false;
  private endReceived = false;
  private endSent = false;
  private loss: { cause: Error; timer?: NodeJS.Timeout } | undefined;
  /** Grows whenever data moves in either direction. */
  progress = 0;

  constructor(
    private readonly carrier: Carrier,
    private readonly receiveWindow: ReceiveWindow,
  ) {
    super({ allowHalfOpen: true });
  }

  get bufferedBytes(): number {
    return this.undeliveredBytes + this.readableLength + this.writableLength;
  }

  get isBlocked(): boolean {
    return this.unsent !== undefined;
  }

  /** Takes a message from the peer. Throws `ProtocolError` if it has no place in an open stream. */
  receive(message: Message): void {
    if (message.type === 'data' && !this.endReceived) {
      this.receiveWindow.receive();
      const count = this.arriving.push(message.bytes);
      if (count === CHUNK_CELLS) this.gather();
      else this.gathering ??= setImmediate(() => this.gather());
    } else if (message.type === 'credit') {
      this.sendWindow.grant(message.cells);
      if (this.unsent !== undefined) this.carrier.turns.wake(this);
    } else if (message.type === 'end' && !this.endReceived) {
      this.gather();
      this.endReceived = true;
      this.deliver();
    } else if (message.type !== 'cover') {
      throw new ProtocolError(`a message of type ${message.type} is out of place`);
    }
  }

  /** The channel is gone. If the peer had finished, what it sent can still be read. */
  lose(cause: Error): void {
    if (this.destroyed) return;
    this.loss = { cause };
    this.awaitReader();
    const failUnlessFinished = (): void => {
      if (!this.endSent) this.destroy(cause);
    };
    if (!this.endReceived) this.destroy(cause);
    else if (this.readableEnded) failUnlessFinished();
    else this.once('end', failUnlessFinished);
  }

  feed(maxCells: number): number {
    const cellBytes = MAX_DATA_BYTES - (this.carrier.isShared ? STREAM_NUMBER_BYTES : 0);
    let cells = 0;
    while (this.unsent !== undefined && !this.lost && cells < maxCells && this.sendWindow.available > 0) {
      const { bytes, offset, done } = this.unsent;
      const end = (this.unsent.offset += cellBytes - this.tail.length);
      const part = bytes.subarray(offset, end);
      this.carrier.send({
        type: 'data',
        bytes: this.tail === NOTHING ? part : Buffer.concat([this.tail, part]),
      });
      this.tail = NOTHING;
      this.sendWindow.spend();
      cells++;
      const left = bytes.length - end;
      if (left >= (bytes.length >= LONG_WRITE_BYTES ? cellBytes : 1)) continue;
      if (left > 0) this.holdTail(bytes.subarray(end));
      this.unsent = undefined;
      done();
    }
    this.progress += cells;
    return cells;
  }

  override _write(bytes: Buffer, _encoding: BufferEncoding, done: WriteCallback): void {
    if (bytes.length === 0) done();
    else this.offer(bytes, done);
  }

  /** Small writes that have piled up share cells. */
  override _writev(writes: { chunk: Buffer }[], done: WriteCallback): void {
    this._write(Buffer.concat(writes.map(({ chunk }) => chunk)), 'binary', done);
  }

  override _final(done: WriteCallback): void {
    if (this.lost || this.tail !== NOTHING) {
      return this.offer(NOTHING, (error) => (error ? done(error) : this._final(done)));
    }
    this.endSent = true;
    this.carrier.send({ type: 'end' });
    done();
  }

  override _read(): void {
    this.readerWaits = true;
    this.deliver();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    clearTimeout(this.tailTimer);
    clearTimeout(this.loss?.timer);
    this.arriving = [];
    this.undelivered.length = 0;
    this.undeliveredBytes = 0;
    this.receiveWindow.close();
    this.carrier.turns.remove(this);
    this.carrier.release();
    const { unsent } = this;
    this.unsent = undefined;
    unsent?.done(error ?? new Error('the stream was closed before this was sent'));
    done(error);
  }

  private get lost(): boolean {
    return this.loss !== undefined || this.destroyed;
  }

  private offer(bytes: Buffer, done: WriteCallback): void {
    this.unsent = { bytes, offset: 0, done };
    this.awaitReader();
    this.carrier.turns.wake(this);
  }

  /** It is copied, since the writer is about to get its buffer back. */
  private holdTail(bytes: Buffer): void {
    this.tail = Buffer.from(bytes);
    this.tailTimer ??= setTimeout(() => {
      if (this.tail !== NOTHING && this.unsent === undefined) this.offer(NOTHING, () => undefined);
    }, TAIL_WAIT_MS);
    this.tailTimer.refresh();
  }

  /** What is written to a lost channel fails, but only once the reader has had its chance. */
  private awaitReader(): void {
    const { loss } = this;
    if (loss === undefined || this.destroyed) return;
    clearTimeout(loss.timer);
    const timer = setTimeout(() => this.destroy(loss.cause), REST_WAIT_MS[this.unsent ? 'writing' : 'idle']);
    loss.timer = this.unsent ? timer : timer.unref();
  }

  private gather(): void {
    clearImmediate(this.gathering);
    this.gathering = undefined;
    if (this.arriving.length === 0) return;
    const bytes = Buffer.concat(this.arriving);
    this.undelivered.push({ bytes, cells: this.arriving.length });
    this.undeliveredBytes += bytes.length;
    this.arriving = [];
    this.deliver();
  }

  private deliver(): void {
    while (this.readerWaits && !this.destroyed) {
      const chunk = this.undelivered.shift();
      if (chunk === undefined && !this.endReceived) return;
      this.readerWaits = false;
      if (chunk !== undefined) this.noteDelivered(chunk.bytes.length, chunk.cells);
      if (this.push(chunk?.bytes ?? null)) this.readerWaits = true;
    }
  }

  private noteDelivered(bytes: number, cells: number): void {
    this.undeliveredBytes -= bytes;
    this.progress += cells;
    this.awaitReader();
    if (this.endReceived || this.lost) return;
    const credit = this.receiveWindow.consume(cells);
    if (credit > 0) this.carrier.send({ type: 'credit', cells: credit });
  }
}
