import { INITIAL_CREDIT, type Message, ProtocolError, RESERVED_REPLIES } from '#libs/onion';

/** So many are free. Each data cell of the client's earns one more, and each of its own a part of one. */
const EMPTY_REPLIES = { free: 4, perDataReply: 1 / 16 };
/** A connection's `opened` or `refused`, its `end` and its `reset`. */
const NOTICES = 3;
/** How many may still follow one of these, whatever credit is left. */
const AFTER: Partial<Record<Message['type'], number>> = { refused: 1, end: 1, reset: 0 };

/**
 * What the last mix may send in one channel. Cover and credit reach no program, and neither does a reply for
 * a stream that is gone, so it could send more of them only for an earlier mix to see.
 */
export class ReplyAllowance {
  private empty = EMPTY_REPLIES.free;
  /** By stream. A channel that is not shared has one. */
  private readonly others: number[] = [];

  /** How many replies an honest cascade can have on their way. */
  get due(): number {
    return this.others.reduce((sum, cells) => sum + cells + RESERVED_REPLIES - INITIAL_CREDIT, 1);
  }

  noteRequest(message: Message): void {
    const { stream = 0 } = message;
    if (message.type === 'data') this.empty++;
    else if (message.type === 'credit') this.others[stream] = (this.others[stream] ?? 0) + message.cells;
    else if (message.type === 'open') this.others[stream] = INITIAL_CREDIT + NOTICES;
  }

  noteReply({ type, stream = 0 }: Message): void {
    const isEmpty = type === 'cover' || type === 'credit';
    const left = isEmpty ? --this.empty : (this.others[stream] ?? 0) - 1;
    if (left < 0) throw new ProtocolError('the last mix sent too many cells that carry nothing');
    if (type === 'data') this.empty += EMPTY_REPLIES.perDataReply;
    if (!isEmpty) this.others[stream] = Math.min(left, AFTER[type] ?? left);
  }
}
