// Intermediates and CRLs come again and again. Keeping them parsed also keeps their keys imported and their
// signatures checked. Nothing here depends on trust or time.
import { hash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { type Certificate, parseCertificate } from './certificate';
import { type Crl, parseCrl } from './crl';
import { MAX_INPUT_BYTES } from './limits';

function cached<T extends { readonly der: Buffer }>(
  parse: (der: Uint8Array) => T,
  max: number,
  maxDerBytes: number,
): (der: Uint8Array) => T {
  const cache = new LRUCache<string, T>({
    max,
    maxSize: maxDerBytes,
    sizeCalculation: ({ der }) => der.length,
  });
  return (der) => {
    const key = hash('sha256', der, 'base64');
    let value = cache.get(key);
    if (value === undefined) cache.set(key, (value = parse(der)));
    return value;
  };
}

export const cachedCertificate = cached<Certificate>(parseCertificate, 1000, 2 * 1024 * 1024);
export const cachedCrl = cached<Crl>(parseCrl, 1000, MAX_INPUT_BYTES);
