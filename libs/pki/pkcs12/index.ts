// node-forge decrypts the container. Its X.509 layer knows only RSA, so keys and certificates leave it as
// DER. It refuses more than a million iterations by itself.
import { asn1, pkcs12, pki } from 'node-forge';
import { InputError, messageOf, printable } from '#libs/input';
import { bitString, Der, sequence, Tag } from '#libs/pki/der';
import type { Identity } from '#libs/pki/formats';
import { fromBase64, identityOf, looksLikeDer, looseText, readPrivateKey } from '#libs/pki/formats';
import { parseCertificate } from '#libs/pki/x509';

const MAX_BYTES = 1024 * 1024;
const WRONG_PASSWORD = /MAC could not be verified/;
/** What node-forge says of each fault that it finds before the MAC has held. */
const BEFORE_MAC = /MAC|PFX/;

export function readPkcs12(input: Buffer, password: string): Identity {
  if (input.length > MAX_BYTES) throw new InputError('it is larger than 1 MiB');
  const bytes = looksLikeDer(input) ? input : fromBase64(looseText(input));
  if (bytes === undefined) throw new InputError('it is not PKCS#12');
  const bags = open(bytes, password).safeContents.flatMap(({ safeBags }) => safeBags);
  const [keyBag, ...moreKeys] = bags.filter(({ type }) => type !== pki.oids.certBag);
  if (keyBag === undefined) throw new InputError('it holds no private key');
  if (moreKeys.length > 0) throw new InputError('it holds more than one private key');
  const privateKey = readPrivateKey(derOf(keyBag.key ? pki.privateKeyToAsn1(keyBag.key) : keyBag.asn1));
  const certificates = bags.filter(({ type }) => type === pki.oids.certBag).map(certificateIn);
  const identity = identityOf(privateKey, certificates.map(parseCertificate));
  if (identity === undefined) throw new InputError('it holds no certificate for its key');
  return identity;
}

function open(bytes: Buffer, password: string): pkcs12.Pkcs12Pfx {
  try {
    return decrypt(bytes, password);
  } catch (error) {
    if (!WRONG_PASSWORD.test(messageOf(error))) {
      throw new InputError(`it cannot be read as PKCS#12: ${printable(messageOf(error))}`);
    }
    throw new InputError(
      password === '' ? 'it needs a password; give --password-file' : 'the password is wrong',
    );
  }
}

function decrypt(bytes: Buffer, password: string | undefined): pkcs12.Pkcs12Pfx {
  const container = (): asn1.Asn1 => asn1.fromDer(bytes.toString('latin1'));
  try {
    return pkcs12.pkcs12FromAsn1(container(), true, password);
  } catch (error) {
    // An empty password and none at all give different keys, and a file may have either.
    if (password === '' && WRONG_PASSWORD.test(messageOf(error))) return decrypt(bytes, undefined);
    const utf8 = Buffer.from(password ?? '').toString('latin1');
    if (utf8 === password || BEFORE_MAC.test(messageOf(error))) throw error;
    // The MAC, which has just held, takes the password as UTF-16, but PBES2 takes UTF-8. node-forge hands
    // both the same string, so a password beyond ASCII needs a second pass without the MAC.
    const withoutMac = container();
    withoutMac.value = withoutMac.value.slice(0, 2);
    return pkcs12.pkcs12FromAsn1(withoutMac, true, utf8);
  }
}

/** node-forge keeps the signed part of an RSA certificate as it was, but would write the rest its own way. */
function certificateIn({ cert, asn1: whole }: pkcs12.Bag): Buffer {
  if (!cert) return derOf(whole);
  const body = derOf(cert.tbsCertificate);
  const algorithm = [...Der.parse(body).each()].find(({ tag }) => tag === Tag.sequence);
  return sequence(body, algorithm?.bytes, bitString(Buffer.from(cert.signature as string, 'latin1')));
}

function derOf(value: asn1.Asn1): Buffer {
  return Buffer.from(asn1.toDer(value).getBytes(), 'latin1');
}
