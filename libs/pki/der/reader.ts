// A DER reader that hands out views of its input, so that a signature is checked over the very bytes that
// were read. It descends only where its caller asks, so nesting cannot exhaust the stack.
import { InputError } from '#libs/input';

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
const ZULU = 0x5a;

/** A few dozen identifiers make up nearly all that are ever read. */
const knownOids = new Map<string, string>();
const MAX_KNOWN_OIDS = 1000;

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
    return Der.filling(bytes, 0, bytes.length);
  }

  private static filling(source: Buffer, start: number, end: number): Der {
    const value = Der.at(source, start, end);
    if (value.end !== end) throw new InputError('there are bytes after its end');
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

  get size(): number {
    return this.end - this.start;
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

  /** Starts to read a structure field by field. */
  open(): Fields {
    this.expect(Tag.sequence);
    return new Fields(this.source, this.contentStart, this.end);
  }

  /** Reads a structure, and refuses it if any fields are left over. */
  fields<T>(read: (fields: Fields) => T): T {
    const fields = this.open();
    const result = read(fields);
    fields.close();
    return result;
  }

  /** The value inside an explicit tag or an OCTET STRING. */
  inner(): Der {
    return Der.filling(this.source, this.contentStart, this.end);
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
    this.expect(Tag.oid);
    const encoded = this.source.toString('latin1', this.contentStart, this.end);
    let text = knownOids.get(encoded);
    if (text === undefined) {
      if (knownOids.size >= MAX_KNOWN_OIDS) knownOids.clear();
      knownOids.set(encoded, (text = decodeOid(this.content)));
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
    const yearDigits = this.tag === Tag.utcTime ? 2 : 4;
    if (this.tag !== Tag.utcTime) this.expect(Tag.generalizedTime);
    let offset = this.contentStart;
    const take = (digits: number, min: number, max: number): number => {
      let value = 0;
      for (const end = offset + digits; offset < end; offset++) {
        const digit = (this.source[offset] ?? 0) - 0x30;
        value = digit >= 0 && digit <= 9 ? value * 10 + digit : NaN;
      }
      return value >= min && value <= max ? value : NaN;
    };
    const year = take(yearDigits, 0, 9999);
    const [month, day] = [take(2, 1, 12), take(2, 1, 31)];
    const seconds = (take(2, 0, 23) * 60 + take(2, 0, 59)) * 60 + take(2, 0, 59);
    const date = new Date(0);
    date.setUTCFullYear(yearDigits === 4 ? year : year + (year < 50 ? 2000 : 1900), month - 1, day);
    // Date carries 30 February over into March.
    const isWhole = offset + 1 === this.end && this.source[offset] === ZULU && date.getUTCDate() === day;
    if (!isWhole || Number.isNaN(seconds)) throw new InputError('a time is malformed');
    return date.getTime() + seconds * 1000;
  }
}

function decodeOid(content: Buffer): string {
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

  close(): void {
    if (this.offset < this.end) throw new InputError('it has a field that does not belong there');
  }
}
