import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { TrustStore } from '#libs/pki/trust';
import { cachedCertificate, type DocumentClass } from '#libs/pki/x509';

const MAX_STORES = 64;
const MAX_DER_BYTES = 2 * 1024 * 1024;

/** Verdicts are cached by store, so the same roots must give the same store until the operator's changes. */
const stores = new WeakMap<TrustStore, LRUCache<string, TrustStore>>();

/** The operator's CRLs still count: a caller's roots must not undo a revocation. */
export function storeWithRoots(
  own: TrustStore,
  roots: readonly Buffer[],
  documentClass: DocumentClass | undefined,
): TrustStore {
  const known =
    stores.get(own) ?? new LRUCache<string, TrustStore>({ max: MAX_STORES, maxSize: MAX_DER_BYTES });
  stores.set(own, known);
  const hash = createHash('sha256').update(`${documentClass ?? ''}:`);
  for (const der of roots) hash.update(`${der.length}:`).update(der);
  const key = hash.digest('base64');
  const store =
    known.get(key) ??
    new TrustStore(
      roots.map((der) => ({ certificate: cachedCertificate(der), documentClass })),
      own.crls,
    );
  known.set(key, store, { size: roots.reduce((sum, der) => sum + der.length, 0) });
  return store;
}
