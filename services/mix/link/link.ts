import type { Readable, Writable } from 'node:stream';
import type { SliceMessage } from '#gen/mixcascade/lockstep/v1/lockstep';
import type { ChannelRecord, LinkGeometry } from '#libs/onion';
import { beginRecord, BufferPool, ProtocolError, readRecord } from '#libs/onion';
import type { Outgoing } from '../relay/outgoing';
import { messageHead } from './codec';

const MAX_MESSAGE_RECORDS = 256;
/**
 * Under 256 KiB. Larger messages are no faster, and a single cell that waits keeps its whole message alive.
 */
const SENT_MESSAGE_RECORDS = 120;
const KEPT_BUFFERS = 16;
const MAX_BATCH_RECORDS = 65_536;
/** Round 0 of the largest slice, which is more than a full message of records with a descriptor. */
export const MAX_MESSAGE_BYTES = 1536 * 1024;

/** Above this, whatever feeds the link waits. One message is being written while the next is made. */
const CONGESTED_BYTES = 1024 * 1024;

const HEARTBEAT_MS = 1000;
/** Heartbeats in a row without a message, after which the neighbour counts as gone. */
const MAX_SILENT_BEATS = 5;
/** Heartbeats in a row in which the neighbour took nothing of what was waiting for it. */
const MAX_STALLED_BEATS = 15;

/** What the first and the last mix measure the cascade's queues with. 0 is none. */
export interface Probing {
  readonly probe: number;
  readonly echo: number;
}

export interface LinkMessage extends Probing {
  readonly records: Buffer;
  readonly batchRecords: number;
  readonly lockstep?: SliceMessage;
}

/** Hands each record of a message to `take`. */
export type ReadRecords = (take: (record: ChannelRecord) => void) => void;

export interface LinkListener<Incoming> {
  /** Comes before the message's records. */
  onMessage(message: Incoming): void;
  /** `whole` says whether the records complete their batch. */
  onRecords(read: ReadRecords, whole: boolean): void;
  onWritten(): void;
  onClose(cause: string): void;
}

const NO_RECORDS: LinkMessage = { records: Buffer.alloc(0), batchRecords: 0, probe: 0, echo: 0 };

/** The two streams between neighbours. It packs and unpacks batches, and ends both if either fails. */
export class Link<Incoming extends LinkMessage, Extra extends object> {
  private unwritten = 0;
  private batch = { size: 0, missing: 0 };
  private silentBeats = 0;
  private stalledBeats = 0;
  private sentSinceBeat = false;
  private closed = false;
  private readonly buffers: BufferPool;
  /** Set while one such message is being written, and holds the next. */
  private probing: Probing | undefined;
  private announced: Buffer | undefined;
  private readonly heartbeat = setInterval(() => this.beat(), HEARTBEAT_MS);

  constructor(
    private readonly incoming: Readable,
    private readonly outgoing: Writable,
    private readonly geometry: LinkGeometry,
    private readonly listener: LinkListener<Incoming>,
  ) {
    // One record more is room for a message's head.
    this.buffers = new BufferPool((SENT_MESSAGE_RECORDS + 1) * geometry.recordBytes, KEPT_BUFFERS);
    incoming.on('data', (message: Incoming) => this.receive(message));
  }

  get unwrittenBytes(): number {
    return this.unwritten;
  }

  get congested(): boolean {
    return this.unwritten > CONGESTED_BYTES;
  }

  sendBatch(records: readonly Outgoing[]): void {
    const { recordBytes } = this.geometry;
    for (let first = 0; first < records.length; first += SENT_MESSAGE_RECORDS) {
      const part = records.slice(first, first + SENT_MESSAGE_RECORDS);
      const batchStart = first - (first % MAX_BATCH_RECORDS);
      const head = messageHead(
        part.length * recordBytes,
        Math.min(MAX_BATCH_RECORDS, records.length - batchStart),
      );
      const { bytes, giveBack } = this.buffers.lend(head.length + part.length * recordBytes);
      bytes.set(head);
      part.forEach((record, index) => {
        record.writeTo(
          beginRecord(bytes, head.length + index * recordBytes, recordBytes, record.kind, record.id),
        );
      });
      this.write(bytes, giveBack);
    }
  }

  sendSlice(lockstep: SliceMessage): void {
    this.write({ ...NO_RECORDS, lockstep });
  }

  /** Sends `extra`, unless it is what the neighbour heard last. `encoded` is what it is compared by. */
  announce(extra: Extra, encoded: Uint8Array): void {
    if (this.announced?.equals(encoded)) return;
    this.announced = Buffer.from(encoded);
    this.write({ ...NO_RECORDS, ...extra });
  }

  /** Only the latest numbers wait, so a neighbour cannot fill the link with them. */
  sendProbing({ probe, echo }: Probing): void {
    if (probe === 0 && echo === 0) return;
    if (this.probing !== undefined) {
      this.probing = { probe: probe || this.probing.probe, echo: echo || this.probing.echo };
      return;
    }
    this.probing = NO_RECORDS;
    this.write({ ...NO_RECORDS, probe, echo }, () => {
      const { probing = NO_RECORDS } = this;
      this.probing = undefined;
      this.sendProbing(probing);
    });
  }

  /** While it is paused, the neighbour's writes back up, and so in the end do the senders'. */
  setPaused(paused: boolean): void {
    if (paused) this.incoming.pause();
    else if (!this.closed) this.incoming.resume();
  }

  /** Stops the link's own work. Its owner ends the streams. */
  stop(): void {
    this.closed = true;
    clearInterval(this.heartbeat);
    // A paused call would never end, and would keep its connection's buffers.
    this.incoming.resume();
  }

  private write(message: LinkMessage | Buffer, onWritten?: () => void): void {
    if (this.closed) return;
    const bytes = Buffer.isBuffer(message) ? message.length : this.geometry.recordBytes + bulkOf(message);
    this.unwritten += bytes;
    this.sentSinceBeat = true;
    this.outgoing.write(message, () => {
      onWritten?.();
      this.unwritten -= bytes;
      this.stalledBeats = 0;
      if (!this.closed) this.listener.onWritten();
    });
  }

  private receive(message: Incoming): void {
    if (this.closed) return;
    this.silentBeats = 0;
    try {
      this.listener.onMessage(message);
      this.receiveRecords(message);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.listener.onClose(`it broke the protocol: ${error.message}`);
    }
  }

  private receiveRecords({ records, batchRecords }: LinkMessage): void {
    if (this.closed || records.length === 0) return;
    const { recordBytes } = this.geometry;
    const count = records.length / recordBytes;
    if (!Number.isInteger(count)) throw new ProtocolError('a cell has the wrong size');
    if (count > MAX_MESSAGE_RECORDS || batchRecords > MAX_BATCH_RECORDS) {
      throw new ProtocolError('a batch is too large');
    }
    if (this.batch.missing === 0) this.batch = { size: batchRecords, missing: batchRecords };
    if (batchRecords !== this.batch.size || count > this.batch.missing) {
      throw new ProtocolError('a batch is not of the size announced');
    }
    this.batch.missing -= count;
    this.listener.onRecords((take) => {
      for (let index = 0; index < count; index++) take(readRecord(records, index * recordBytes, recordBytes));
    }, this.batch.missing === 0);
  }

  private beat(): void {
    if (!this.incoming.isPaused() && ++this.silentBeats > MAX_SILENT_BEATS) {
      return this.listener.onClose('it has gone silent');
    }
    if (this.unwritten > 0 && ++this.stalledBeats > MAX_STALLED_BEATS) {
      return this.listener.onClose('it has stopped reading');
    }
    if (!this.sentSinceBeat) this.write(NO_RECORDS);
    this.sentSinceBeat = false;
  }
}

function bulkOf({ lockstep }: LinkMessage): number {
  return (lockstep?.round?.cells ?? lockstep?.broadcast?.body)?.length ?? 0;
}
