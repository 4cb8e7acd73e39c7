// The lines of heads, chunks and trailers. Text is Latin-1, in which every byte survives as it is.

/**
 * A request is read strictly, since two readings of it would smuggle another. An answer is read as browsers
 * do, and mended on its way, so that the program cannot read it otherwise.
 */
export type Kind = 'request' | 'answer';

export class Malformed extends Error {
  override readonly name: string = 'Malformed';
}

export class TooLarge extends Malformed {
  override readonly name = 'TooLarge';
}

export const CRLF = '\r\n';
const LINE_FEED = 0x0a;

export class LineReader {
  private unfinished = '';

  /** `room` is how many bytes all its lines may have together. */
  constructor(
    private readonly kind: Kind,
    private room: number,
  ) {}

  /** Takes bytes up to the end of one line, and gives that line, without its ending, once it is whole. */
  take(bytes: Buffer): { line?: string; rest: Buffer } {
    const end = bytes.indexOf(LINE_FEED) + 1;
    const length = end === 0 ? bytes.length : end;
    const piece = bytes.toString('latin1', 0, Math.min(length, this.room));
    // At once, because another protocol, such as TLS, may never send a line feed.
    if (piece.includes('\0')) throw new Malformed('a line holds a zero byte');
    if (length > this.room) throw new TooLarge('the lines are too long');
    this.room -= length;
    this.unfinished += piece;
    const rest = bytes.subarray(length);
    if (end === 0) return { rest };

    const isBare = !this.unfinished.endsWith(CRLF);
    const line = this.unfinished.slice(0, isBare ? -1 : -2);
    this.unfinished = '';
    if (isBare && this.kind === 'request') throw new Malformed('a line ends with a bare line feed');
    if (line.includes('\r')) throw new Malformed('a line holds a bare carriage return');
    return { line, rest };
  }
}

export function bytesOf(lines: readonly string[]): Buffer {
  return Buffer.from(lines.join(CRLF) + CRLF, 'latin1');
}

export const isBlank = (character: string | undefined): boolean => character === ' ' || character === '\t';

/** `trim` would also take bytes such as 0xa0, and a pattern for the end takes quadratic time. */
export function withoutBlanks(text: string): string {
  let [start, end] = [0, text.length];
  while (start < end && isBlank(text[start])) start++;
  while (start < end && isBlank(text[end - 1])) end--;
  return text.slice(start, end);
}
