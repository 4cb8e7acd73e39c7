import { isUtf8 } from 'node:buffer';
import { InputError } from '#libs/input';
import { type Der, Tag } from '#libs/pki/der';
import { LimitError } from './limits';
import { AttributeId, nameOfOid } from './oids';

const MAX_ATTRIBUTES = 100;

interface Attribute {
  readonly oid: string;
  /** Undefined if the value is not a string. */
  readonly text: string | undefined;
  readonly value: Der;
}

/** A distinguished name. Its text is its issuer's choice: escape it wherever it is shown. */
export class Name {
  /** Equal for names that match by RFC 5280, 7.1. A name under another begins with that one's key. */
  readonly key: string;
  private readonly parts: readonly (readonly Attribute[])[];
  private text: string | undefined;

  constructor(readonly encoded: Der) {
    const parts = [...encoded.each()].map((part) => part.members(Tag.set));
    if (parts.reduce((sum, { length }) => sum + length, 0) > MAX_ATTRIBUTES) {
      throw new LimitError(`a name has more than ${MAX_ATTRIBUTES} attributes`);
    }
    this.parts = parts.map((part) => part.map(readAttribute));
    this.key = this.parts.map(keyOfPart).join('');
  }

  get commonName(): string | undefined {
    return this.values(AttributeId.CN).at(-1);
  }

  get organisation(): string | undefined {
    return this.values(AttributeId.O).at(-1);
  }

  get country(): string | undefined {
    return this.values(AttributeId.C).at(-1);
  }

  values(oid: string): string[] {
    return this.parts.flat().flatMap((attribute) => (attribute.oid === oid ? (attribute.text ?? []) : []));
  }

  /** As RFC 4514 writes it, such as `CN=mix-1,O=Example,C=DE`. */
  toString(): string {
    return (this.text ??= this.parts
      .map((part) => part.map(formatAttribute).join('+'))
      .reverse()
      .join(','));
  }
}

/** What a relative name adds to the key of the name that it is under. */
export function relativeNameKey(attributes: readonly Der[]): string {
  return keyOfPart(attributes.map(readAttribute));
}

function readAttribute(attribute: Der): Attribute {
  return attribute.fields((fields) => {
    const oid = fields.next().oid();
    const value = fields.next();
    return { oid, text: textOf(value), value };
  });
}

function textOf({ tag, content }: Der): string | undefined {
  switch (tag) {
    case Tag.utf8String:
      return isUtf8(content) ? content.toString() : malformedText();
    case Tag.printableString:
    case Tag.ia5String:
    case Tag.visibleString:
    case Tag.teletexString:
      return content.toString('latin1');
    case Tag.bmpString:
      return content.length % 2 === 0 ? Buffer.from(content).swap16().toString('utf16le') : malformedText();
    case Tag.universalString:
      if (content.length % 4 !== 0) malformedText();
      return Array.from({ length: content.length / 4 }, (_, index) => content.readUInt32BE(index * 4))
        .map((point) => (point <= 0x10ffff ? String.fromCodePoint(point) : malformedText()))
        .join('');
    default:
      return undefined;
  }
}

function malformedText(): never {
  throw new InputError('a name holds text that is not in its stated encoding');
}

/** Ends in a line break, which prepared text never holds, so keys can be compared by prefix. */
function keyOfPart(part: readonly Attribute[]): string {
  const keys = part.map(({ oid, text, value }) =>
    text === undefined ? `${oid}#${value.bytes.toString('hex')}` : `${oid}=${prepare(text)}`,
  );
  return `${keys.sort().join('\t')}\n`;
}

/** RFC 4518: case, compatibility forms, invisible characters and runs of spaces make no difference. */
function prepare(text: string): string {
  const folded = /^[ -~]*$/.test(text)
    ? text.toLowerCase()
    : text
        .replace(/[\t-\r\u0085\p{Z}]/gu, ' ')
        .replace(/[\p{Cc}\p{Cf}\p{Variation_Selector}\u1806\ufffc]|\u034f/gu, '')
        .normalize('NFKC')
        // Upper case first folds ß and final sigma; it would also merge the dotless i with i.
        .replace(/[^\u0131]+/g, (run) => run.toUpperCase().toLowerCase())
        .normalize('NFKC');
  return folded.trim().replace(/ +/g, ' ');
}

function formatAttribute({ oid, text, value }: Attribute): string {
  return `${nameOfOid(AttributeId, oid)}=${text === undefined ? `#${value.bytes.toString('hex')}` : escape(text)}`;
}

function escape(text: string): string {
  const escaped = text.replace(/["+,;<>\\]|^[ #]| $/g, '\\$&');
  if (/^[ -~]*$/.test(escaped)) return escaped;
  return escaped.replace(/[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu, (hidden) =>
    Buffer.from(hidden).toString('hex').toUpperCase().replace(/../g, '\\$&'),
  );
}
