import { InputError } from './errors';

/** Decodes text as editors save it: UTF-8 or UTF-16, with or without a BOM. Lines come back ending in LF. */
export function decodeText(bytes: Uint8Array): string {
  const encoding = detectEncoding(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).replace(/\r\n?/g, '\n');
  } catch {
    throw new InputError('the text is neither UTF-8 nor UTF-16; save it as UTF-8');
  }
}

export function detectEncoding([first, second]: Uint8Array): 'utf-8' | 'utf-16le' | 'utf-16be' {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}

/** Makes another party's text safe for a terminal: no escape sequences, line breaks or direction marks. */
export function printable(text: string, maxLength = 200): string {
  // Half a surrogate pair, which the cut may leave, would make grpc-js throw.
  const shown = text.slice(0, maxLength).replace(/[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu, '\ufffd');
  return text.length > maxLength ? `${shown}…` : shown;
}
