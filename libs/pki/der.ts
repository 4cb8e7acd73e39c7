// A DER reader that hands out views of its input, so that a signature is checked over the very bytes that
// were read. It descends only where its caller asks, so nesting cannot exhaust the stack.
import { InputError } from '../runtime/errors';

export const Tag = {
  boolean: 0x01,
  integer: 0x02,
  bitString: 0x03,
  octetString: 0x04,
  null: 0x05,
  oid: 0x06,
  enumerated: 0x0a,
  utf8String: 0x0c,
  printableString: 0x13,
  teletexString: 0x14,
  ia5String: 0x16,
  utcTime: 0x17,
  generalizedTime: 0x18,
  visibleString: 0x1a,
  universalString: 0x1c,
  bmpString: 0x1e,
  sequence: 0x30,
  set: 0x31,
} as const;

/** The tag `[number]` of a primitive value. */
export const primitive = (number: number): number => 0x80 | number;
/** The tag `[number]` of a value that holds others. */
export const constructed = (number: number): number => 0xa0 | number;

/** Room for a UUID arc, and a bound on the arithmetic. */
const MAX_OID_BYTES = 128;

export class Der {
  private constructor(
    readonly tag: number,
    private readonly source: Buffer,
    private readonly start: number,
    private readonly contentStart: number,
    readonly end: number,
  ) {}

  /** Reads one value that fills `bytes`. */
  static parse(bytes: Buffer): Der {
    const value = Der.at(bytes, 0, bytes.length);
    if (value.end !== bytes.length) throw new InputError('there are bytes after its end');
    return value;
  }

  static at(source: Buffer, start: number, limit = source.length): Der {
    if (start + 2 > limit) throw new InputError('it is cut short');
    const tag = source.readUInt8(start);
    if ((tag & 0x1f) === 0x1f) throw new InputError('it has a tag that X.509 does not use');
    let length = source.readUInt8(start + 1);
    let contentStart = start + 2;
    if (length >= 0x80) {
      const width = length - 0x80;
      if (width === 0 || width > 4) throw new InputError('it has a length that is not DER');
      if (contentStart + width > limit) throw new InputError('it is cut short');
      length = source.readUIntBE(contentStart, width);
      if (length < 0x80 || source[contentStart] === 0)
        throw new InputError('it has a length that is not DER');
      contentStart += width;
    }
    if (contentStart + length > limit) throw new InputError('it is cut short');
    return new Der(tag, source, start, contentStart, contentStart + length);
  }

  /** The whole value, with its tag and length. */
  get bytes(): Buffer {
    return this.source.subarray(this.start, this.end);
  }

  get content(): Buffer {
    return this.source.subarray(this.contentStart, this.end);
  }

  expect(tag: number): this {
    if (this.tag !== tag) throw new InputError('a field has the wrong type');
    return this;
  }

  *each(tag: number = Tag.sequence): Generator<Der> {
    this.expect(tag);
    for (let offset = this.contentStart; offset < this.end;) {
      const child = Der.at(this.source, offset, this.end);
      offset = child.end;
      yield child;
    }
  }

  /** The members of a `SIZE (1..MAX)` list. */
  members(tag: number = Tag.sequence): Der[] {
    const members = [...this.each(tag)];
    if (members.length === 0) throw new InputError('a list is empty');
    return members;
  }

  /** Reads a structure field by field, and refuses it if any are left over. */
  fields<T>(read: (fields: Fields) => T, tag: number = Tag.sequence): T {
    this.expect(tag);
    const fields = new Fields(this.source, this.contentStart, this.end);
    const result = read(fields);
    if (fields.maybe() !== undefined) throw new InputError('it has a field that does not belong there');
    return result;
  }

  /** The value inside an explicit tag or an OCTET STRING. */
  inner(): Der {
    return Der.parse(this.content);
  }

  boolean(): boolean {
    if (this.end - this.contentStart !== 1) throw new InputError('a boolean is malformed');
    return this.source[this.contentStart] !== 0;
  }

  /** An integer of any size and sign in its shortest form, so that equal numbers give equal text. */
  integerHex(): string {
    if (this.contentStart === this.end) throw new InputError('an integer is empty');
    let start = this.contentStart;
    while (start + 1 < this.end && [0, -1].includes(this.source.readInt16BE(start) >> 7)) start++;
    return this.source.toString('hex', start, this.end);
  }

  unsigned(): bigint {
    const hex = this.integerHex();
    if (hex >= '8') throw new InputError('a count is negative');
    return BigInt(`0x${hex}`);
  }

  count(): number {
    return Number(this.unsigned());
  }

  oid(): string {
    const { content } = this.expect(Tag.oid);
    if (content.length > MAX_OID_BYTES || (content.at(-1) ?? 0x80) >= 0x80) {
      throw new InputError('an object identifier is malformed');
    }
    let text = '';
    let arc = 0n;
    for (const byte of content) {
      if (arc === 0n && byte === 0x80) throw new InputError('an object identifier is malformed');
      arc = (arc << 7n) | BigInt(byte & 0x7f);
      if (byte >= 0x80) continue;
      if (text === '') text = arc < 80n ? `${arc / 40n}.${arc % 40n}` : `2.${arc - 80n}`;
      else text += `.${arc}`;
      arc = 0n;
    }
    return text;
  }

  /** The first 16 bits of a BIT STRING, with named bit N as `1 << N`. */
  flags(): number {
    const [unused = 8, ...bytes] = this.content;
    if (unused > 7) throw new InputError('a bit string is malformed');
    let flags = 0;
    for (let bit = 0; bit < Math.min(16, bytes.length * 8 - unused); bit++) {
      if (((bytes[bit >> 3] ?? 0) & (0x80 >> (bit & 7))) !== 0) flags |= 1 << bit;
    }
    return flags;
  }

  /** Milliseconds since 1970, from the two forms of RFC 5280, 4.1.2.5. */
  time(): number {
    let text = this.source.toString('latin1', this.contentStart, this.end);
    if (this.tag === Tag.utcTime) text = (text < '50' ? '20' : '19') + text;
    else this.expect(Tag.generalizedTime);
    const iso = text.replace(/^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)Z$/, '$1-$2-$3T$4:$5:$6Z');
    const time = iso === text ? NaN : Date.parse(iso);
    // Date.parse carries 30 February over into March.
    if (new Date(time).getUTCDate() !== Number(text.slice(6, 8))) throw new InputError('a time is malformed');
    return time;
  }
}

export class Fields {
  constructor(
    private readonly source: Buffer,
    private offset: number,
    private readonly end: number,
  ) {}

  /** The next field, if there is one and it has the given tag. */
  maybe(tag?: number): Der | undefined {
    if (this.offset >= this.end || (tag !== undefined && this.source[this.offset] !== tag)) return undefined;
    const field = Der.at(this.source, this.offset, this.end);
    this.offset = field.end;
    return field;
  }

  next(tag?: number): Der {
    const field = this.maybe(tag);
    if (field === undefined) throw new InputError('a field is missing or has the wrong type');
    return field;
  }
}

/** Runs a step, and says what it was about if its input is bad. */
export function explaining<T>(what: string, step: () => T): T {
  try {
    return step();
  } catch (error) {
    if (error instanceof InputError) error.message = `${what}: ${error.message}`;
    throw error;
  }
}
