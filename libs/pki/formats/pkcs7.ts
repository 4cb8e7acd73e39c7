import { InputError } from '#libs/input';
import { constructed, Der, Tag } from '#libs/pki/der';
import { LimitError } from '#libs/pki/x509';

const SIGNED_DATA = '1.2.840.113549.1.7.2';
/** The depth of the deepest open-ended value that a signed message has any use for. */
const MAX_NESTING = 16;
const MAX_STEPS = 50_000;
const OPEN_ENDED = 0x80;
/** The tags of the certificates and of the CRLs. */
const LISTS = [constructed(0), constructed(1)];

interface Value {
  readonly tag: number;
  readonly start: number;
  readonly contentStart: number;
  readonly contentEnd: number;
  readonly end: number;
}

export function looksLikePkcs7(bytes: Buffer, start: number): boolean {
  const length = bytes[start + 1] ?? 0;
  return bytes[start + 2 + (length > OPEN_ENDED ? length - OPEN_ENDED : 0)] === Tag.oid;
}

/** Gives the certificates and CRLs of a SignedData (RFC 5652, 5.1) to `take`, and returns where it ends. */
export function readPkcs7(bytes: Buffer, start: number, take: (der: Buffer) => void): number {
  let steps = 0;

  /** Streaming encoders leave lengths open, and close such a value with two zero bytes. */
  const valueAt = (from: number, limit: number, nesting = 0): Value => {
    if (++steps > MAX_STEPS || nesting > MAX_NESTING) throw new LimitError('the PKCS#7 has too many parts');
    if (bytes[from + 1] !== OPEN_ENDED) {
      const { tag, content, end } = Der.at(bytes, from, limit);
      return { tag, start: from, contentStart: end - content.length, contentEnd: end, end };
    }
    let offset = from + 2;
    while (bytes[offset] !== 0) offset = valueAt(offset, limit, nesting + 1).end;
    if (offset + 2 > limit || bytes[offset + 1] !== 0) throw new InputError('it is cut short');
    return {
      tag: bytes.readUInt8(from),
      start: from,
      contentStart: from + 2,
      contentEnd: offset,
      end: offset + 2,
    };
  };
  const childrenOf = ({ contentStart, contentEnd }: Value): Value[] => {
    const children: Value[] = [];
    for (let offset = contentStart; offset < contentEnd; offset = children.at(-1)?.end ?? contentEnd) {
      children.push(valueAt(offset, contentEnd));
    }
    return children;
  };

  const whole = valueAt(start, bytes.length);
  const type = Der.at(bytes, whole.contentStart, whole.contentEnd);
  if (type.oid() !== SIGNED_DATA) throw new InputError('it is not a PKCS#7 bundle of certificates');
  const content = valueAt(type.end, whole.contentEnd);
  const fields = childrenOf(valueAt(content.contentStart, content.contentEnd));
  for (const member of fields.filter(({ tag }) => LISTS.includes(tag)).flatMap(childrenOf)) {
    if (member.tag === Tag.sequence) take(bytes.subarray(member.start, member.end));
  }
  return whole.end;
}
