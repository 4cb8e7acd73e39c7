import type { KeyObject } from 'node:crypto';
import { InputError } from '#libs/input';
import { MAX_LOOSE_TEXT_BYTES } from '#libs/pki/x509';

export function toPem(label: string, der: Buffer): string {
  const lines = der.toString('base64').replace(/.{1,64}/g, '$&\n');
  return `-----BEGIN ${label}-----\n${lines}-----END ${label}-----\n`;
}

export function certificatesToPem(certificates: readonly { readonly der: Buffer }[]): string {
  return certificates.map(({ der }) => toPem('CERTIFICATE', der)).join('');
}

export function crlToPem({ der }: { readonly der: Buffer }): string {
  return toPem('X509 CRL', der);
}

export function privateKeyToPem(key: KeyObject): string {
  return key.export({ type: 'pkcs8', format: 'pem' }).toString();
}

export interface PemBlock {
  readonly label: string;
  readonly body: string;
}

/** Finds the blocks in any text. One that lacks its first or last line is an error, never left out. */
export function pemBlocks(text: string): PemBlock[] {
  const blocks: PemBlock[] = [];
  let open: { label: string; from: number } | undefined;
  for (const match of text.matchAll(/-----(BEGIN|END) ([A-Z0-9 #]{1,40})-----/g)) {
    const [marker, edge, label = ''] = match;
    if (open === undefined) {
      if (edge === 'END') throw new InputError(`a ${label} block has no BEGIN line`);
      open = { label, from: match.index + marker.length };
    } else {
      if (edge === 'BEGIN' || label !== open.label) break;
      blocks.push({ label, body: text.slice(open.from, match.index) });
      open = undefined;
    }
  }
  if (open !== undefined) throw new InputError(`a ${open.label} block has no END line; it is cut short`);
  return blocks;
}

/** Undefined unless the text is base64. Line breaks may be written out as in JSON, or quoted as in mail. */
export function fromBase64(text: string): Buffer | undefined {
  const isPlain = (digits: string): boolean => !/[^\w+/= \t\r\n-]/.test(digits);
  const needsTidying = !isPlain(text);
  if (needsTidying && text.length > MAX_LOOSE_TEXT_BYTES) return undefined;
  const digits = needsTidying ? text.replace(/[\s>]+|\\[nr]|\\(?=\/)/g, '') : text;
  const padding = digits.indexOf('=');
  if ((needsTidying && !isPlain(digits)) || (padding >= 0 && /[^\s=]/.test(digits.slice(padding))))
    return undefined;
  const bytes = Buffer.from(digits, 'base64');
  return bytes.length > 0 ? bytes : undefined;
}
