// The part that every mix shares: its channels, and what happens to each record.
//
//   user or previous mix --request--> open this layer --> mixer --> next mix, or the exit
//   user or previous mix <--mixer-- seal this layer <--reply------- next mix, or the exit
//
// A fault in a channel ends that channel and nothing else, since any user can cause one at any mix.
import type { ChannelRecord, Hop, StreamCarrier, StreamEnd } from '#libs/onion';
import { hopFromKeys, isBlank, ProtocolError, readMessage, RecordKind, unusedChannelId } from '#libs/onion';
import { type Outgoing, Plain, Release, Sealed } from './outgoing';

/** Whoever is on the client's side of this mix: one user, or the previous mix. */
export interface Peer {
  /** By their id on that peer's link. */
  readonly channels: Map<number, Channel>;
  /** Called after each change in their number. */
  onChannelCount?(change: 1 | -1): void;
}

export interface Channel {
  readonly peer: Peer;
  readonly id: number;
  /** Set once the handshake is answered. */
  hop: Hop | undefined;
  /** The id on the link to the next mix, once the channel reaches that far. */
  nextId: number | undefined;
  /** The later mixes that have yet to answer a hello. While there are any, each request is a hello. */
  answersDue: number;
  /** Whether a request has gone on that a reply could answer. */
  mayReply: boolean;
  exit: StreamEnd | undefined;
}

export type EndCause =
  'released' | 'bad-cell' | 'bad-handshake' | 'refused' | 'backlog' | 'displaced' | 'link-lost' | 'peer-gone';

export interface RelayOptions {
  readonly maxChannels: number;
  /** How many mixes come after this one. */
  readonly laterMixes: number;
  readonly requests: { add(record: Outgoing): void };
  readonly replies: { add(record: Outgoing<Peer>): void };
  /** Answers a hello, or gives undefined if no new channel is taken now. It keeps no view of `hello`. */
  readonly answer: (hello: Buffer) => Promise<{ answer: Uint8Array; keys: Uint8Array }> | undefined;
  /** Only for the last mix. */
  readonly openExit: ((carrier: StreamCarrier) => StreamEnd) | undefined;
  readonly onEnd: (cause: EndCause) => void;
}

export class Relay {
  private readonly byNextId = new Map<number, Channel>();
  private readonly all = new Set<Channel>();

  constructor(private readonly options: RelayOptions) {}

  get channelCount(): number {
    return this.all.size;
  }

  /** Throws `ProtocolError` only for a fault that is the peer's own. */
  request(peer: Peer, { kind, id, cell }: ChannelRecord): void {
    const channel = peer.channels.get(id);
    if (kind === RecordKind.Create) {
      if (channel !== undefined) throw new ProtocolError('a channel was created twice');
      return this.create(peer, id, cell);
    }
    // A record may cross a release that is on its way.
    if (channel === undefined) return;
    if (kind === RecordKind.Release) return this.end(channel, 'released', 'previous');

    const { hop } = channel;
    const inner = hop?.request.open(cell);
    if (hop === undefined || inner === undefined) return this.end(channel, 'bad-cell');
    if (this.options.openExit !== undefined) this.toExit(channel, hop, inner, this.options.openExit);
    else if (!isBlank(inner)) this.forward(channel, inner);
  }

  reply({ kind, id, cell }: ChannelRecord): void {
    if (kind === RecordKind.Create) throw new ProtocolError('a channel was created from the wrong side');
    const channel = this.byNextId.get(id);
    if (channel?.hop === undefined) return;
    if (kind === RecordKind.Release) return this.end(channel, 'released', 'next');
    // A reply that nobody asked for could only be a mark, for an earlier mix to see.
    if (!channel.mayReply) return this.end(channel, 'bad-cell');
    if (channel.answersDue > 0) {
      channel.answersDue--;
      channel.mayReply = false;
    }
    this.options.replies.add(new Sealed(channel.id, channel.peer, channel.hop.reply, cell));
  }

  /** Answers a `Create` with a release. */
  refuse(peer: Peer, id: number): void {
    this.options.replies.add(new Release(id, peer));
    this.options.onEnd('refused');
  }

  /**
   * Ends a channel whose replies were dropped. Its release may have been among them, so one is sent in any
   * case.
   */
  release(peer: Peer, id: number): void {
    const channel = peer.channels.get(id);
    if (channel !== undefined) this.end(channel, 'backlog', 'previous');
    this.options.replies.add(new Release(id, peer));
  }

  /** Ends a channel to make room for another. */
  displace(channel: Channel): void {
    this.end(channel, 'displaced');
  }

  dropPeer(peer: Peer): void {
    for (const channel of peer.channels.values()) this.end(channel, 'peer-gone', 'previous');
  }

  /** Ends every channel, because the cascade is no longer whole. */
  endAll(): void {
    for (const channel of this.all) this.end(channel, 'link-lost');
  }

  private create(peer: Peer, id: number, hello: Buffer): void {
    const answering = this.all.size < this.options.maxChannels ? this.options.answer(hello) : undefined;
    if (answering === undefined) return this.refuse(peer, id);
    const channel: Channel = {
      peer,
      id,
      hop: undefined,
      nextId: undefined,
      answersDue: this.options.laterMixes,
      mayReply: false,
      exit: undefined,
    };
    peer.channels.set(id, channel);
    this.all.add(channel);
    peer.onChannelCount?.(1);
    answering.then(
      ({ answer, keys }) => {
        if (!this.all.has(channel)) return void keys.fill(0);
        channel.hop = hopFromKeys(keys);
        this.options.replies.add(new Plain(RecordKind.Cell, id, peer, answer));
      },
      () => this.end(channel, 'bad-handshake'),
    );
  }

  private forward(channel: Channel, inner: Buffer): void {
    // One hello, one answer: that is how the first mix knows the handshakes that it limits.
    if (channel.answersDue > 0 && channel.mayReply) return this.end(channel, 'bad-cell');
    channel.mayReply = true;
    let kind = RecordKind.Cell;
    if (channel.nextId === undefined) {
      kind = RecordKind.Create;
      channel.nextId = unusedChannelId(this.byNextId);
      this.byNextId.set(channel.nextId, channel);
    }
    this.options.requests.add(new Plain(kind, channel.nextId, undefined, inner));
  }

  private toExit(
    channel: Channel,
    hop: Hop,
    inner: Buffer,
    open: (carrier: StreamCarrier) => StreamEnd,
  ): void {
    channel.exit ??= open({
      isShared: false,
      send: (message) => {
        if (!this.all.has(channel)) return;
        this.options.replies.add(new Sealed(channel.id, channel.peer, hop.reply, message));
      },
      release: () => this.end(channel, 'released'),
    });
    try {
      channel.exit.receive(readMessage(inner));
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.end(channel, 'bad-cell');
    }
  }

  /** Forgets the channel and tells both sides, except one that knows already. */
  private end(channel: Channel, cause: EndCause, knows?: 'previous' | 'next'): void {
    if (!this.all.delete(channel)) return;
    const { peer, id, nextId, hop } = channel;
    peer.channels.delete(id);
    peer.onChannelCount?.(-1);
    hop?.request.retire();
    hop?.reply.retire();
    if (knows !== 'previous') this.options.replies.add(new Release(id, peer));
    if (nextId !== undefined) {
      this.byNextId.delete(nextId);
      if (knows !== 'next') this.options.requests.add(new Release(nextId, undefined));
    }
    channel.exit?.lose();
    this.options.onEnd(cause);
  }
}
