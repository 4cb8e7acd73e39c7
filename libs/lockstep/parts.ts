// A lane's replies within a broadcast. Nobody but its two ends can tell which parts are one lane's.
//   part: tag | text, sealed
import { ProtocolError, TAG_BYTES } from '#libs/onion';
import { cut, NOTHING, seal, unseal } from './primitives';
import type { LaneKeys } from './setup';

export const PART_TEXT_BYTES = 1024;
/** On average. With more, the last mix could keep one member too busy to write its next request on time. */
export const MESSAGES_PER_PART = 4;
const NO_TAG = Buffer.alloc(8);
export const PART_BYTES = NO_TAG.length + PART_TEXT_BYTES + TAG_BYTES;

/** Counts one lane's parts through a slice, at either end. */
export class Parts {
  private count = 0;

  constructor(private readonly keys: LaneKeys) {}

  /** `text` must fill its parts. */
  seal(text: Buffer): Buffer[] {
    return cut(text, PART_TEXT_BYTES).map((piece) =>
      Buffer.concat([this.nextTag(), seal(this.keys.reply, this.count++, NOTHING, piece)]),
    );
  }

  /** This lane's text in a broadcast. Throws `ProtocolError` if a part with its tag does not open. */
  pick(body: Buffer): Buffer {
    const tagOf = (part: Buffer): string => part.toString('latin1', 0, NO_TAG.length);
    const byTag = new Map(cut(body, PART_BYTES).map((part) => [tagOf(part), part]));
    const texts: (Buffer | undefined)[] = [];
    for (let part; (part = byTag.get(tagOf(this.nextTag())));) {
      texts.push(unseal(this.keys.reply, this.count++, NOTHING, part.subarray(NO_TAG.length)));
    }
    if (texts.includes(undefined)) throw new ProtocolError('a part does not open');
    return Buffer.concat(texts as Buffer[]);
  }

  private nextTag(): Buffer {
    return seal(this.keys.tag, this.count, NOTHING, NO_TAG).subarray(0, NO_TAG.length);
  }
}
