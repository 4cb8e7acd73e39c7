import { INITIAL_CREDIT, type Message, ProtocolError, RESERVED_REPLIES } from '#libs/onion';

/** So many are free. Each data cell of the client's earns one more, and each of its own a part of one. */
const EMPTY_REPLIES = { free: 4, perDataReply: 1 / 16 };
/** A connection's `opened` or `refused`, its `end` and its `reset`. */
const NOTICES = 3;

/**
 * What the last mix may send in one channel. Cover and credit reach no program, and neither does a reply for
 * a stream that is gone, so it could send more of them only for an earlier mix to see.
 */
export class ReplyAllowance {
  private empty = EMPTY_REPLIES.free;
  private others = 0;

  /** How many replies an honest cascade can have on their way. */
  get due(): number {
    return this.others + RESERVED_REPLIES - INITIAL_CREDIT;
  }

  noteRequest(message: Message): void {
    if (message.type === 'data') this.empty++;
    else if (message.type === 'credit') this.others += message.cells;
    else if (message.type === 'open') this.others += INITIAL_CREDIT + NOTICES;
  }

  noteReply({ type }: Message): void {
    if (type === 'data') this.empty += EMPTY_REPLIES.perDataReply;
    if ((type === 'cover' || type === 'credit' ? --this.empty : --this.others) < 0) {
      throw new ProtocolError('the last mix sent too many cells that carry nothing');
    }
  }
}
