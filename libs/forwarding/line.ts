// A line is `mixcascade-KIND:BASE64:end`, where the base64 holds a format version, the content and a
// checksum. Whatever a mail program adds (breaks, indents, quote marks, invisible characters) lies outside
// base64's alphabet, so a reader drops all of that first.
import { createHash } from 'node:crypto';
import { InputError } from '#libs/input';

export type LineKind = 'challenge' | 'forwarder';

const FORMAT_VERSION = 1;
const CHECKSUM_BYTES = 4;

export type LineFault = 'missing' | 'cut' | 'damaged' | 'newer';

export class LineError extends InputError {
  constructor(
    kind: LineKind,
    readonly fault: LineFault,
  ) {
    const causes = {
      missing: `it holds no line that starts with "mixcascade-${kind}:"`,
      cut: 'the line is cut short; copy all of it, up to ":end"',
      damaged: 'the line is damaged; copy it again',
      newer: 'the line is from a newer version of mixcascade',
    };
    super(causes[fault]);
  }
}

export function formatLine(kind: LineKind, content: Uint8Array): string {
  const body = Buffer.concat([Buffer.of(FORMAT_VERSION), content]);
  const data = Buffer.concat([body, checksum(body)]).toString('base64');
  return `mixcascade-${kind}:${data.replaceAll('=', '')}:end`;
}

/** Finds the first intact line of this kind in a text, and gives its content. */
export function parseLine(kind: LineKind, text: string): Buffer {
  const pattern = new RegExp(`mixcascade${kind}:(?=([a-z0-9+/]*)(:end)?)`, 'gi');
  let fault: LineFault = 'missing';
  for (const [, data = '', end] of withoutNoise(text).matchAll(pattern)) {
    const bytes = Buffer.from(data, 'base64');
    const body = bytes.subarray(0, -CHECKSUM_BYTES);
    if (!checksum(body).equals(bytes.subarray(-CHECKSUM_BYTES)))
      fault = end === undefined ? 'cut' : 'damaged';
    else if (body[0] !== FORMAT_VERSION) fault = 'newer';
    else return body.subarray(1);
  }
  throw new LineError(kind, fault);
}

/** Whether a text that is being pasted has come to the end of a line of either kind. */
export function holdsWholeLine(text: string): boolean {
  return /mixcascade(challenge|forwarder):[a-z0-9+/]{16,}:end/i.test(withoutNoise(text));
}

function withoutNoise(text: string): string {
  return text.replace(/[^A-Za-z0-9+/:]/g, '');
}

function checksum(body: Buffer): Buffer {
  return createHash('sha256').update(body).digest().subarray(0, CHECKSUM_BYTES);
}
