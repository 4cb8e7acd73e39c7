import type { PeerCertificate } from 'node:tls';
import { InputError } from '#libs/input';
import { presentedBy, validatePath } from '#libs/pki/path';
import type { TrustStore } from '#libs/pki/trust';
import type { ValueKind } from '#libs/settings';

/** The fingerprint of a neighbour's key, or of its operator's. */
export const pin: ValueKind<Buffer> = {
  placeholder: 'FINGERPRINT',
  parse(text) {
    const hex = text.replace(/^sha-?256[:=]/i, '').replaceAll(':', '');
    if (!/^[0-9a-f]{64}$/i.test(hex)) throw new InputError("it must be a key's SHA-256 fingerprint, in hex");
    return Buffer.from(hex, 'hex');
  },
};

export type Admission = { readonly keyFingerprint: Buffer } | { readonly refusal: string };

/** A neighbour needs a valid path to a root for mixes, and a pinned key on that path below the root. */
export function admit(chain: readonly Buffer[], pins: readonly Buffer[], trust: TrustStore): Admission {
  const [leaf, ...intermediates] = chain;
  if (leaf === undefined) return { refusal: 'it showed no certificate' };
  const verdict = validatePath(trust, { leaf, intermediates, documentClass: 'mix' });
  const keys = verdict.path.slice(0, -1).map((certificate) => certificate.keyFingerprint);
  const [keyFingerprint] = keys;
  if (!verdict.valid || keyFingerprint === undefined) {
    return { refusal: `its certificate is not valid: ${verdict.message}` };
  }
  if (keys.some((key) => pins.some((pinned) => pinned.equals(key)))) return { keyFingerprint };
  return { refusal: `neither its key ${keyFingerprint.toString('hex')} nor its operator is pinned` };
}

/** The DER certificates of a TLS peer, leaf first. */
export function chainOf(peer: PeerCertificate): Buffer[] {
  const { leaf, intermediates = [] } = presentedBy(peer);
  return leaf.length === 0 ? [] : [leaf, ...intermediates].map((der) => Buffer.from(der));
}
