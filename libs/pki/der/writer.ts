import { Tag } from './reader';

type Part = Uint8Array | undefined | false;

/** One DER value. Parts that are undefined or false are left out, as optional fields are. */
export function tagged(tag: number, ...parts: Part[]): Buffer {
  return taggedList(tag, parts);
}

/** As `tagged`, for more parts than a call can take. */
export function taggedList(tag: number, parts: readonly Part[]): Buffer {
  const content = Buffer.concat(parts.filter((part) => part !== undefined && part !== false));
  const size = bigEndian(BigInt(content.length));
  const length = content.length < 0x80 ? [content.length] : [0x80 | size.length, ...size];
  return Buffer.concat([Buffer.of(tag, ...length), content]);
}

export const sequence = (...parts: Part[]): Buffer => tagged(Tag.sequence, ...parts);
export const octetString = (bytes: Uint8Array): Buffer => tagged(Tag.octetString, bytes);
export const bitString = (bytes: Uint8Array): Buffer => tagged(Tag.bitString, Buffer.of(0), bytes);
export const TRUE = tagged(Tag.boolean, Buffer.of(0xff));
export const NULL = tagged(Tag.null);

export function integer(value: number | bigint, tag: number = Tag.integer): Buffer {
  const bytes = bigEndian(BigInt(value));
  return tagged(tag, bytes.readUInt8() >= 0x80 && Buffer.of(0), bytes);
}

export function oid(text: string): Buffer {
  const [first = 0n, second = 0n, ...rest] = text.split('.').map(BigInt);
  const bytes = [first * 40n + second, ...rest].flatMap((arc) => {
    const digits = [Number(arc & 0x7fn)];
    for (let high = arc >> 7n; high > 0n; high >>= 7n) digits.unshift(0x80 | Number(high & 0x7fn));
    return digits;
  });
  return tagged(Tag.oid, Buffer.from(bytes));
}

/** A BIT STRING with named bit N set for each `1 << N`. */
export function flags(mask: number, tag: number = Tag.bitString): Buffer {
  const length = 32 - Math.clz32(mask);
  const bytes = Array.from({ length: Math.ceil(length / 8) }, (_, index) =>
    [0, 1, 2, 3, 4, 5, 6, 7].reduce((byte, bit) => (byte << 1) | ((mask >> (index * 8 + bit)) & 1), 0),
  );
  return tagged(tag, Buffer.of(bytes.length * 8 - length, ...bytes));
}

/** RFC 5280, 4.1.2.5: UTCTime until 2049, GeneralizedTime after. */
export function time(date: Date): Buffer {
  const text = date.toISOString().replace(/[-:T]|\.\d+/g, '');
  const short = text >= '1950' && text < '2050';
  return tagged(short ? Tag.utcTime : Tag.generalizedTime, Buffer.from(short ? text.slice(2) : text));
}

function bigEndian(value: bigint): Buffer {
  const hex = value.toString(16);
  return Buffer.from(hex.length % 2 === 0 ? hex : `0${hex}`, 'hex');
}
