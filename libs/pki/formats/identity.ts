import { createPrivateKey, createPublicKey, type KeyObject } from 'node:crypto';
import { InputError, stampOf, watch, type Watched, type WatchHandlers } from '#libs/input';
import { type Certificate, distinct, isSelfIssued, mayHaveIssued, SubjectKey } from '#libs/pki/x509';
import { looksLikeDer, looseText, readCertificates, readInputFile } from './input';
import { certificatesToPem, fromBase64, pemBlocks, privateKeyToPem } from './pem';

export interface Identity {
  readonly privateKey: KeyObject;
  /** The key's own certificate, then its issuers in order, without the root. */
  readonly certificates: readonly [Certificate, ...Certificate[]];
}

const SIGNING_KEY_TYPES = ['ed25519', 'ed448', 'ec', 'rsa', 'rsa-pss'];

export async function loadIdentity(keyPath: string, certPath: string): Promise<Identity> {
  const privateKey = await readInputFile(keyPath, readPrivateKey);
  const identity = identityOf(privateKey, await readInputFile(certPath, readCertificates));
  if (identity === undefined)
    throw new InputError(`${certPath} has no certificate for the key in ${keyPath}`);
  return identity;
}

export function watchIdentity(
  keyPath: string,
  certPath: string,
  handlers: WatchHandlers<Identity> = {},
): Promise<Watched<Identity>> {
  return watch(
    () => stampOf([keyPath, certPath]),
    () => loadIdentity(keyPath, certPath),
    handlers,
  );
}

export function tlsIdentity({ privateKey, certificates }: Identity): { key: string; cert: string } {
  return { key: privateKeyToPem(privateKey), cert: certificatesToPem(certificates) };
}

/** Finds the key's certificate in a bundle of any order, and puts its issuers behind it. */
export function identityOf(privateKey: KeyObject, bundle: readonly Certificate[]): Identity | undefined {
  const publicKey = createPublicKey(privateKey);
  const own = SubjectKey.of(publicKey);
  const ids = [own.id, own.canonical?.id];
  const newestFirst = distinct(bundle).sort((a, b) => b.notAfter.getTime() - a.notAfter.getTime());
  const leaf = newestFirst.find(({ key }) => ids.includes(key.id));
  if (leaf === undefined) return undefined;
  const isRoot = (each: Certificate): boolean => isSelfIssued(each) && each.key.hasSigned(each.signed);
  const chain = new Set([leaf]);
  for (const issued of chain) {
    for (const each of newestFirst) if (mayHaveIssued(each, issued) && !isRoot(each)) chain.add(each);
  }
  return { privateKey, certificates: [leaf, ...[...chain].slice(1)] };
}

export function readPrivateKey(bytes: Buffer): KeyObject {
  const der = looksLikeDer(bytes) ? bytes : privateKeyInText(looseText(bytes));
  for (const type of ['pkcs8', 'sec1', 'pkcs1'] as const) {
    let key: KeyObject;
    try {
      key = createPrivateKey({ key: der, format: 'der', type });
    } catch {
      continue;
    }
    if (SIGNING_KEY_TYPES.includes(key.asymmetricKeyType ?? '')) return key;
    throw new InputError('the key must be Ed25519, Ed448, ECDSA or RSA');
  }
  throw new InputError('it holds no private key that can be read');
}

function privateKeyInText(text: string): Buffer {
  const blocks = pemBlocks(text).filter(({ label }) => label.endsWith('PRIVATE KEY'));
  if (blocks.length > 1) throw new InputError('it holds more than one private key');
  const { label = '', body = text } = blocks[0] ?? {};
  if (label.startsWith('ENCRYPTED') || body.includes('ENCRYPTED')) {
    throw new InputError('the key has a passphrase; remove it with `openssl pkey -in FILE -out NEW`');
  }
  const der = fromBase64(body);
  if (der === undefined) throw new InputError('it holds no private key');
  return der;
}
