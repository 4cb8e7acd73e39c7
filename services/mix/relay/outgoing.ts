import { innermost, type Layer, type Message, RecordKind, writeMessage, writePadded } from '#libs/onion';

/** A record that waits in a mixer. It is written, and sealed, straight into the buffer that is sent. */
export interface Outgoing<Peer = unknown> {
  readonly kind: RecordKind;
  /** The channel's id on the link that this leaves by. */
  readonly id: number;
  /** Who a reply is for. */
  readonly peer: Peer;
  /** Fills all of the record's cell. To be called once, in the channel's order. */
  writeTo(cell: Buffer): void;
  /** To be called in place of `writeTo` if the record's link is gone. */
  discard?(): void;
}

/** Bytes that leave as they are, padded: a request with its layer off, or a handshake's answer. */
export class Plain<Peer> implements Outgoing<Peer> {
  constructor(
    readonly kind: RecordKind,
    readonly id: number,
    readonly peer: Peer,
    private readonly bytes: Uint8Array,
  ) {}

  writeTo(cell: Buffer): void {
    writePadded(cell, this.bytes);
  }
}

/** A reply that gets this mix's layer: a cell from the next mix, or the last mix's own message. */
export class Sealed<Peer> implements Outgoing<Peer> {
  readonly kind = RecordKind.Cell;

  constructor(
    readonly id: number,
    readonly peer: Peer,
    private readonly layer: Layer,
    private readonly content: Buffer | Message,
  ) {
    layer.retain();
  }

  writeTo(cell: Buffer): void {
    if (Buffer.isBuffer(this.content)) {
      this.layer.seal(this.content, cell);
    } else {
      const inner = innermost(cell, 1);
      writeMessage(inner, this.content);
      this.layer.seal(inner, cell);
    }
    this.discard();
  }

  discard(): void {
    this.layer.retire();
  }
}

export class Release<Peer> implements Outgoing<Peer> {
  readonly kind = RecordKind.Release;

  constructor(
    readonly id: number,
    readonly peer: Peer,
  ) {}

  writeTo(cell: Buffer): void {
    cell.fill(0);
  }
}
