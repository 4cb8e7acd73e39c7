import { InputError } from '../runtime/errors';
import { constructed, Der, Tag } from './der';

const SIGNED_DATA = '1.2.840.113549.1.7.2';
/** The depth of the deepest open-ended value that a signed message has any use for. */
const MAX_NESTING = 16;
const OPEN_ENDED = 0x80;

interface Value {
  readonly tag: number;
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
  const whole = valueAt(bytes, start, 0);
  const type = Der.at(bytes, whole.contentStart);
  if (type.oid() !== SIGNED_DATA) throw new InputError('it is not a PKCS#7 bundle of certificates');
  const signedData = valueAt(bytes, valueAt(bytes, type.end, 0).contentStart, 0);
  for (const field of childrenOf(bytes, signedData)) {
    if (field.tag !== constructed(0) && field.tag !== constructed(1)) continue;
    for (let offset = field.contentStart; offset < field.contentEnd;) {
      const member = Der.at(bytes, offset, field.contentEnd);
      if (member.tag === Tag.sequence) take(member.bytes);
      offset = member.end;
    }
  }
  return whole.end;
}

function* childrenOf(bytes: Buffer, parent: Value): Generator<Value> {
  for (let offset = parent.contentStart; offset < parent.contentEnd;) {
    const child = valueAt(bytes, offset, 0);
    offset = child.end;
    yield child;
  }
}

/** Streaming encoders leave lengths open, and close such a value with two zero bytes. */
function valueAt(bytes: Buffer, start: number, nesting: number): Value {
  if (bytes[start + 1] !== OPEN_ENDED) {
    const { tag, content, end } = Der.at(bytes, start);
    return { tag, contentStart: end - content.length, contentEnd: end, end };
  }
  if (nesting > MAX_NESTING) throw new InputError('it is nested too deeply');
  let offset = start + 2;
  while (bytes[offset] !== 0) {
    offset = (bytes[offset + 1] === OPEN_ENDED ? valueAt(bytes, offset, nesting + 1) : Der.at(bytes, offset))
      .end;
  }
  return { tag: bytes.readUInt8(start), contentStart: start + 2, contentEnd: offset, end: offset + 2 };
}
