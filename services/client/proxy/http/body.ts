// Follows a body to its end, without I/O: RFC 9112, sections 6 and 7.
import { FieldReader, HOP_BY_HOP, TOKEN } from './fields';
import type { Framing } from './framing';
import { MAX_HEAD_BYTES } from './head';
import { bytesOf, CRLF, type Kind, LineReader, Malformed, withoutBlanks } from './lines';

/** Content, or the chunk lines and trailer around it, which are given only once they have been checked. */
export interface Part {
  readonly isContent: boolean;
  readonly bytes: Buffer;
}

/** A size and its extensions, which may hold a signature. */
const MAX_CHUNK_LINE_BYTES = 4096;
const QUOTED = '"(?:[\\t !#-[\\]-~\\x80-\\xff]|\\\\[\\t -~\\x80-\\xff])*"';
const EXTENSION = `[ \\t]*;[ \\t]*${TOKEN}(?:[ \\t]*=[ \\t]*(?:${TOKEN}|${QUOTED}))?`;
const CHUNK_LINE = new RegExp(`^([\\da-fA-F]+)(?:${EXTENSION})*$`);
/** A receiver might merge these into the head. */
const NOT_IN_TRAILER = [...HOP_BY_HOP, 'content-length', 'host'];

type State = 'size' | 'content' | 'chunk-end' | 'trailer' | 'done';

export class BodyReader {
  private state: State = 'done';
  /** Bytes of content until the next line or the end. */
  private left = 0;
  private lines: LineReader;
  private readonly trailer: FieldReader;

  constructor(
    private readonly kind: Kind,
    readonly framing: Framing,
  ) {
    this.lines = new LineReader(kind, MAX_CHUNK_LINE_BYTES);
    this.trailer = new FieldReader(kind);
    if (framing === 'chunked') this.state = 'size';
    else if (framing !== 0) this.expectContent(framing === 'until-close' ? Infinity : framing);
  }

  get isDone(): boolean {
    return this.state === 'done';
  }

  /** Gives what may go on, and the bytes behind the body. Throws `Malformed`. */
  take(bytes: Buffer): { value: Part[]; rest: Buffer } {
    const parts: Part[] = [];
    let rest = bytes;
    while (rest.length > 0 && !this.isDone) {
      if (this.state === 'content') {
        const content = rest.subarray(0, Math.min(this.left, rest.length));
        rest = rest.subarray(content.length);
        parts.push({ isContent: true, bytes: content });
        this.left -= content.length;
        if (this.left > 0) break;
        if (this.framing === 'chunked') this.expectLines('chunk-end', MAX_CHUNK_LINE_BYTES);
        else this.state = 'done';
      } else {
        let line;
        ({ line, rest } = this.lines.take(rest));
        const checked = line === undefined ? undefined : this.takeLine(line);
        if (checked !== undefined) parts.push({ isContent: false, bytes: bytesOf(checked) });
      }
    }
    return { value: parts, rest };
  }

  private takeLine(line: string): string[] | undefined {
    if (this.state === 'size') return [this.takeSize(this.kind === 'answer' ? withoutBlanks(line) : line)];
    if (this.state === 'chunk-end') {
      if (line !== '') throw new Malformed('a chunk is longer than its size');
      this.expectLines('size', MAX_CHUNK_LINE_BYTES);
      return [''];
    }
    if (line !== '') {
      this.trailer.add(line);
      return undefined;
    }
    this.state = 'done';
    const kept = this.trailer.fields.filter(({ name }) => !NOT_IN_TRAILER.includes(name));
    return [...kept.map((field) => field.line), ''];
  }

  private takeSize(line: string): string {
    const size = parseInt(CHUNK_LINE.exec(line)?.[1] ?? '', 16);
    if (!Number.isSafeInteger(size)) throw new Malformed("it is not a chunk's size");
    if (size === 0) this.expectLines('trailer', MAX_HEAD_BYTES);
    else this.expectContent(size);
    return line;
  }

  private expectContent(length: number): void {
    this.state = 'content';
    this.left = length;
  }

  private expectLines(state: State, room: number): void {
    this.state = state;
    this.lines = new LineReader(this.kind, room);
  }
}

/** Content that is not empty as one chunk, or empty content as the last. */
export function chunkOf(content: Buffer): Buffer {
  return Buffer.concat([bytesOf([content.length.toString(16)]), content, Buffer.from(CRLF)]);
}

export function joined(parts: readonly Part[]): Buffer {
  const [first] = parts;
  return first !== undefined && parts.length === 1
    ? first.bytes
    : Buffer.concat(parts.map(({ bytes }) => bytes));
}
