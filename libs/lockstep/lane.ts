//   message: type (1) | stream (4) | length of the payload (2) | payload
import { type Content, parseContent, payloadOf, ProtocolError, typeNumberOf } from '#libs/onion';
import { LaneStream } from './lane-stream';

const HEADER_BYTES = 7;
const MAX_PAYLOAD_BYTES = 0xffff;
const WINDOW_BYTES = { request: 256 * 1024, reply: 1024 * 1024 };
/** What a client keeps to, and the last mix refuses beyond. */
export const STREAM_LIMITS = { atOnce: 500, opens: { capacity: 500, growth: 0.1, intervalMs: 1 } };
/** Among many streams, smaller turns would be mostly headers. */
const MIN_TURN_BYTES = 512;

interface Entry {
  /** In the order of opening. */
  readonly serial: number;
  readonly stream: LaneStream;
  /** Set until the last mix has answered. */
  onAnswer: ((answer: Content) => void) | undefined;
}

/** The messages of one round. They are to be confirmed or given back. */
export type Sent = readonly { readonly entry: Entry; readonly message: Content }[];

export interface LaneOptions {
  /** What a stream fails with when the other end resets it. */
  readonly resetError: Error;
  /** Only at the last mix. The stream sends nothing until it is given its answer. */
  readonly onOpen?: (stream: LaneStream, host: string, port: number) => void;
}

/**
 * All of a member's streams, at either end. What it packs follows from the streams' state alone, so a round
 * that is given back and packed again does not show that it had been packed before.
 */
export class Lane {
  private readonly entries = new Map<number, Entry>();
  /** Those that may have something to send. */
  private readonly awake = new Set<Entry>();
  private lastSerial = 0;
  /** A stream's number on the wire is its serial less this. */
  private offset = 0;

  constructor(private readonly options: LaneOptions) {}

  get size(): number {
    return this.entries.size;
  }

  /** Whether the last mix knows of any of its streams. */
  get isKnown(): boolean {
    return [...this.entries.values()].some(({ stream }) => stream.head === undefined);
  }

  /** At least what `pack` would need for all that it may send now. */
  get backlogBytes(): number {
    let bytes = 0;
    for (const entry of this.awake) {
      const [control, data] = [entry.stream.nextControl(), entry.stream.sendableBytes];
      if (control === undefined && data === 0) this.awake.delete(entry);
      // Each has room for a grant and an end as well.
      else bytes += 4 * HEADER_BYTES + 4 + data + (control ? payloadOf(control).length : 0);
    }
    return bytes;
  }

  /** The streams that have something to send, as of the last look at `backlogBytes`. */
  get backloggedStreams(): number {
    return this.awake.size;
  }

  /** `onAnswer` gets the last mix's `opened` or `refused`. */
  open(host: string, port: number, onAnswer: (answer: Content) => void): LaneStream {
    const { stream } = this.add(this.lastSerial + 1, onAnswer);
    stream.begin({ type: 'open', host, port });
    return stream;
  }

  /** Starts the numbers anew, while the last mix knows of no stream, so that they tie no lanes together. */
  renumber(): void {
    this.offset = Math.min(this.lastSerial + 1, ...this.entries.keys()) - 1;
  }

  /** Fills the start of `room`, which must be zeros. Gives how far, and with what. */
  pack(room: Buffer, maxMessages = Infinity): { bytes: number; sent: Sent } {
    const sent: Sent[number][] = [];
    let bytes = 0;
    const write = (entry: Entry, message: Content): void => {
      const payload = payloadOf(message);
      bytes = room.writeUInt8(typeNumberOf(message), bytes);
      bytes = room.writeUInt32BE(entry.serial - this.offset, bytes);
      bytes = room.writeUInt16BE(payload.length, bytes);
      bytes += payload.copy(room, bytes);
      sent.push({ entry, message });
    };
    const left = (): number => (sent.length < maxMessages ? room.length - bytes - HEADER_BYTES : -1);
    const awake = [...this.awake].sort((a, b) => a.serial - b.serial);
    // It stops at the first that does not fit, which keeps the opens in their order.
    const writeControls = (): void => {
      for (const entry of awake) {
        for (let message; (message = entry.stream.nextControl());) {
          if (payloadOf(message).length > left()) return;
          entry.stream.takeControl(message);
          write(entry, message);
        }
      }
    };
    const writeData = (): void => {
      // Those with little to say go first and leave their shares to the rest, and then whoever has had least.
      const rank = ({ stream }: Entry): number => Math.min(stream.sendableBytes, room.length / awake.length);
      const ready = awake
        .filter(({ stream }) => stream.head === undefined && stream.sendableBytes > 0)
        .sort((a, b) => rank(a) - rank(b) || a.stream.sentBytes - b.stream.sentBytes);
      ready.forEach((entry, index) => {
        const share = Math.max(
          MIN_TURN_BYTES,
          Math.ceil(left() / Math.min(ready.length - index, maxMessages - sent.length)),
        );
        if (left() > 0) write(entry, entry.stream.takeData(Math.min(share, left(), MAX_PAYLOAD_BYTES)));
      });
    };
    for (const step of [writeControls, writeData, writeData, writeControls]) step();
    return { bytes, sent };
  }

  /** Lets writers go on whose data has been packed. */
  refill(sent: Sent): void {
    for (const { entry } of sent) entry.stream.refill();
  }

  confirm(sent: Sent): void {
    for (const { entry, message } of sent) {
      entry.stream.confirm(message);
      if (message.type === 'reset' || message.type === 'refused') this.lose(entry, this.options.resetError);
      else if (entry.stream.isComplete) this.forget(entry);
    }
  }

  /** The latest round must come back first. */
  giveBack(sent: Sent): void {
    for (const { entry, message } of sent.toReversed()) {
      entry.stream.giveBack(message);
      if (this.entries.has(entry.serial)) this.awake.add(entry);
    }
  }

  /** Takes the other end's messages of one round. Throws `ProtocolError` at a bad one. */
  unpack(text: Buffer, maxMessages = Infinity): void {
    for (let at = 0, count = 1; (text[at] ?? 0) !== 0; count++) {
      if (count > maxMessages) throw new ProtocolError('a round has too many messages');
      const start = at + HEADER_BYTES;
      const end = start > text.length ? Infinity : start + text.readUInt16BE(start - 2);
      if (end > text.length) throw new ProtocolError('a message is cut short');
      const message = parseContent(text.readUInt8(at), text.subarray(start, end));
      this.receive(text.readUInt32BE(at + 1) + this.offset, message);
      at = end;
    }
  }

  /** Ends every stream, and tells the other end. */
  resetAll(cause: Error): void {
    for (const { stream } of this.entries.values()) stream.destroy(cause);
  }

  /** The other end is gone. */
  loseAll(cause: Error): void {
    for (const entry of this.entries.values()) this.lose(entry, cause);
  }

  private receive(serial: number, message: Content): void {
    const { onOpen, resetError } = this.options;
    if (message.type === 'open') {
      if (onOpen === undefined || serial <= this.lastSerial)
        throw new ProtocolError('an open is out of turn');
      return onOpen(this.add(serial, undefined).stream, message.host, message.port);
    }
    const entry = this.entries.get(serial);
    if (entry === undefined) return;
    if (message.type === 'reset') return this.lose(entry, resetError);
    if (entry.onAnswer !== undefined) return this.takeAnswer(entry, message);
    entry.stream.receive(message);
    if (entry.stream.isComplete) this.forget(entry);
  }

  private takeAnswer(entry: Entry, answer: Content): void {
    const { onAnswer, stream } = entry;
    if (stream.head !== undefined || (answer.type !== 'opened' && answer.type !== 'refused')) {
      throw new ProtocolError('a reply is out of place');
    }
    entry.onAnswer = undefined;
    onAnswer?.(answer);
    if (answer.type === 'refused') this.lose(entry, this.options.resetError);
  }

  private add(serial: number, onAnswer: Entry['onAnswer']): Entry {
    const { request, reply } = WINDOW_BYTES;
    const windows = onAnswer ? { send: request, receive: reply } : { send: reply, receive: request };
    const wake = (): void => {
      if (this.entries.has(serial)) this.awake.add(entry);
    };
    const entry: Entry = { serial, onAnswer, stream: new LaneStream(windows, wake) };
    this.lastSerial = serial;
    this.entries.set(serial, entry);
    return entry;
  }

  private lose(entry: Entry, cause: Error): void {
    this.forget(entry);
    entry.stream.lose(cause);
  }

  private forget(entry: Entry): void {
    this.awake.delete(entry);
    if (this.entries.delete(entry.serial)) entry.stream.emit('forgotten');
  }
}
