import { randomUUID } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { Envelope } from '#gen/mixcascade/bus/v1/event';
import type { JoinTransport, Transport } from './transport';

const FORMAT_VERSION = 1;
export const MAX_EVENT_BYTES = 16 * 1024 * 1024;
/** A forgotten sender's next event looks like a gap, which costs one read of the database. */
const MAX_SENDERS = 1024;
const MAX_JOINING_BYTES = 4 * MAX_EVENT_BYTES;
/** The most that the part's number, the count of parts and the payload's length add to an envelope. */
const PART_FIELDS_BYTES = 18;

export interface Subscriber {
  onEvent(payload: Buffer): void;
  /** Events may have been lost, so read the source of truth again. */
  onGap(): void;
}

interface Joining {
  readonly sequence: number;
  readonly parts: Buffer[];
  readonly bytes: number;
}

/** Events between the replicas of one installation. Delivery is at most once, and a loss is reported. */
export class Bus {
  private readonly sender = randomUUID();
  private sequence = 0;
  private readonly transport: Transport;
  private readonly subscriptions = new Set<{ kind: string; subscriber: Subscriber }>();
  private readonly lastSequences = new LRUCache<string, number>({ max: MAX_SENDERS });
  private readonly joining = new LRUCache<string, Joining>({
    max: MAX_SENDERS,
    maxSize: MAX_JOINING_BYTES,
    sizeCalculation: ({ bytes }) => bytes,
  });

  constructor(
    private readonly installation: string,
    join: JoinTransport,
  ) {
    this.transport = join({
      onMessage: (message) => this.receive(message),
      onConnected: () => this.reportGap(),
    });
  }

  get connected(): boolean {
    return this.transport.maxMessageBytes() !== undefined;
  }

  /** Tells every other replica. Without a connection the event is dropped, and they see the gap later. */
  publish(kind: string, payload: Buffer = Buffer.alloc(0)): void {
    if (payload.length > MAX_EVENT_BYTES)
      throw new RangeError(`an event holds ${MAX_EVENT_BYTES} bytes at most`);
    const { installation, sender } = this;
    const sequence = ++this.sequence;
    const head = Envelope.create({ formatVersion: FORMAT_VERSION, installation, sender, sequence, kind });
    const limit = this.transport.maxMessageBytes() ?? 0;
    const room = Math.min(MAX_EVENT_BYTES, limit - Envelope.encode(head).finish().length - PART_FIELDS_BYTES);
    if (room <= 0) return;
    const partCount = Math.max(1, Math.ceil(payload.length / room));
    for (let part = 0; part < partCount; part++) {
      const piece = payload.subarray(part * room, (part + 1) * room);
      this.transport.send(Envelope.encode({ ...head, part, partCount, payload: piece }).finish());
    }
  }

  /** Returns the function that ends the subscription. */
  subscribe(kind: string, subscriber: Subscriber): () => void {
    const subscription = { kind, subscriber };
    this.subscriptions.add(subscription);
    return () => this.subscriptions.delete(subscription);
  }

  close(): Promise<void> {
    return this.transport.close();
  }

  private receive(message: Uint8Array): void {
    const envelope = decode(message);
    if (envelope?.installation !== this.installation || envelope.sender === this.sender) return;
    if (envelope.formatVersion !== FORMAT_VERSION) return this.reportGap();
    const last = this.lastSequences.get(envelope.sender) ?? 0;
    if (envelope.sequence <= last) return;
    const payload = this.join(envelope);
    if (payload === undefined) return;
    // Only a whole event counts as received, so a lost part shows as a gap at the next one.
    this.lastSequences.set(envelope.sender, envelope.sequence);
    if (envelope.sequence !== last + 1) this.reportGap();
    for (const { kind, subscriber } of this.subscriptions) {
      if (kind === envelope.kind) subscriber.onEvent(payload);
    }
  }

  private join({ sender, sequence, part, partCount, payload }: Envelope): Buffer | undefined {
    const earlier = part === 0 ? { sequence, parts: [], bytes: 0 } : this.joining.get(sender);
    this.joining.delete(sender);
    if (earlier?.sequence !== sequence || earlier.parts.length !== part) return undefined;
    const bytes = earlier.bytes + payload.length;
    if (bytes > MAX_EVENT_BYTES) return undefined;
    earlier.parts.push(payload);
    if (part + 1 >= partCount) return Buffer.concat(earlier.parts);
    if (payload.length > 0) this.joining.set(sender, { ...earlier, bytes });
    return undefined;
  }

  private reportGap(): void {
    for (const { subscriber } of this.subscriptions) subscriber.onGap();
  }
}

function decode(message: Uint8Array): Envelope | undefined {
  try {
    return Envelope.decode(message);
  } catch {
    return undefined;
  }
}
