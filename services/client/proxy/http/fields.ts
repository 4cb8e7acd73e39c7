// The fields of a head or a trailer: RFC 9112, section 5.
import { isBlank, type Kind, Malformed, withoutBlanks } from './lines';

export interface Field {
  /** In lower case. */
  readonly name: string;
  /** As it was sent, with its own spelling and spacing. */
  readonly line: string;
}

export const TOKEN = "[\\w!#$%&'*+.^`|~-]+";
const FIELD_START = new RegExp(`^(${TOKEN})([ \\t]*):`);
const FRAMING_FIELDS = ['content-length', 'transfer-encoding'];

/** RFC 9110, section 7.6.1, and what is meant for this proxy. */
export const HOP_BY_HOP: readonly string[] = [
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authentication-info',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'transfer-encoding',
  'upgrade',
];

/** Gathers fields from their lines. Those that say where a body ends are never mended. */
export class FieldReader {
  readonly fields: Field[] = [];
  /** What a folded line would continue. */
  private last: { name: string; line: string } | undefined;

  constructor(private readonly kind: Kind) {}

  add(line: string): void {
    if (isBlank(line[0])) {
      this.tolerate(this.last?.name, 'a field is folded');
      if (this.last !== undefined) this.last.line += ` ${withoutBlanks(line)}`;
      return;
    }
    const [, spelling, gap = ''] = FIELD_START.exec(line) ?? [];
    if (spelling === undefined) {
      this.tolerate(undefined, 'a line is not a field');
      this.last = undefined;
      return;
    }
    const name = spelling.toLowerCase();
    if (gap !== '') this.tolerate(name, 'there is whitespace before a colon');
    this.last = { name, line: spelling + line.slice(spelling.length + gap.length) };
    this.fields.push(this.last);
  }

  private tolerate(name: string | undefined, flaw: string): void {
    if (this.kind === 'request' || FRAMING_FIELDS.includes(name ?? '')) throw new Malformed(flaw);
  }
}

export function valueOf({ name, line }: Field): string {
  return withoutBlanks(line.slice(name.length + 1));
}

/** The members of the lists in all fields of these names, in lower case. Empty ones are among them. */
export function membersOf(fields: readonly Field[], ...names: string[]): string[] {
  return fields
    .filter(({ name }) => names.includes(name))
    .flatMap((field) => valueOf(field).toLowerCase().split(','))
    .map(withoutBlanks);
}
