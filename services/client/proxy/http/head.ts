// Reads the head of a request or an answer, without I/O: RFC 9112, sections 2 to 4.
import { type Field, FieldReader, membersOf, TOKEN } from './fields';
import { type Kind, LineReader, Malformed } from './lines';

/** As much as browsers take. It also bounds a trailer. */
export const MAX_HEAD_BYTES = 256 * 1024;

export interface Head {
  readonly version: '1.0' | '1.1';
  readonly fields: readonly Field[];
}

export interface RequestHead extends Head {
  readonly method: string;
  readonly target: string;
}

export interface AnswerHead extends Head {
  readonly status: number;
  /** All that follows the status, with the space before it. */
  readonly reason: string;
}

const REQUEST_LINE = new RegExp(`^(${TOKEN}) ([!-~\\x80-\\xff]+) HTTP/1\\.(\\d)$`);
const STATUS_LINE = /^HTTP\/1\.(\d) +([1-9]\d\d)([ \t].*)?$/i;

export class HeadReader<Whole extends Head> {
  private readonly lines: LineReader;
  private readonly fieldReader: FieldReader;
  /** From its first line on, with the fields so far. An error page takes its language from it. */
  partial: Whole | undefined;

  constructor(
    kind: Kind,
    private readonly begin: (line: string, fields: readonly Field[]) => Whole,
  ) {
    this.lines = new LineReader(kind, MAX_HEAD_BYTES);
    this.fieldReader = new FieldReader(kind);
  }

  /** Gives the head once it is whole, and the bytes behind it. Throws `Malformed`. */
  take(bytes: Buffer): { value?: Whole; rest: Buffer } {
    let rest = bytes;
    while (rest.length > 0) {
      let line;
      ({ line, rest } = this.lines.take(rest));
      if (line === undefined) break;
      if (this.partial === undefined) {
        // Some programs send an empty line after a body.
        if (line !== '') this.partial = this.begin(line, this.fieldReader.fields);
      } else if (line === '') return { value: this.partial, rest };
      else this.fieldReader.add(line);
    }
    return { rest };
  }
}

export function requestReader(): HeadReader<RequestHead> {
  return new HeadReader('request', (line, fields) => {
    const [, method, target, minor] = REQUEST_LINE.exec(line) ?? [];
    if (method === undefined || target === undefined) throw new Malformed('it is not a request line');
    return { method, target, version: versionOf(minor), fields };
  });
}

export function answerReader(): HeadReader<AnswerHead> {
  return new HeadReader('answer', (line, fields) => {
    const [, minor, status, reason = ''] = STATUS_LINE.exec(line) ?? [];
    if (status === undefined) throw new Malformed('it is not a status line');
    return { status: Number(status), reason, version: versionOf(minor), fields };
  });
}

function versionOf(minor: string | undefined): Head['version'] {
  return minor === '0' ? '1.0' : '1.1';
}

/** Whether the sender means to keep its connection: RFC 9112, section 9.3. */
export function keepsAlive({ version, fields }: Head): boolean {
  const options = membersOf(fields, 'connection', 'proxy-connection');
  return !options.includes('close') && (version === '1.1' || options.includes('keep-alive'));
}

export function namesUpgrade({ fields }: Head): boolean {
  return fields.some(({ name }) => name === 'upgrade');
}

export function asksForUpgrade(request: RequestHead): boolean {
  const options = membersOf(request.fields, 'connection');
  return request.version === '1.1' && namesUpgrade(request) && options.includes('upgrade');
}
