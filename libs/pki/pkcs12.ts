// node-forge decrypts the container. Its X.509 layer knows only RSA, so keys and certificates leave it as DER.
import { asn1, pkcs12, pki } from 'node-forge';
import { InputError, messageOf } from '../runtime/errors';
import { printable } from '../runtime/text';
import { parseCertificate } from './certificate';
import { Der, Tag } from './der';
import { bitString, sequence } from './der-writer';
import { type Identity, identityOf, readPrivateKey } from './identity';
import { looksLikeDer, looseText } from './input';
import { fromBase64 } from './pem';

const MAX_BYTES = 1024 * 1024;
/** node-forge's own limit. Checking it first refuses the file before any count is worked through. */
const MAX_ITERATIONS = 1_000_000;
const WRONG_PASSWORD = /MAC could not be verified/;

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
    const container = (): asn1.Asn1 => asn1.fromDer(bytes.toString('latin1'));
    checkIterations(container());
    try {
      return pkcs12.pkcs12FromAsn1(container(), true, password);
    } catch (error) {
      const utf8 = Buffer.from(password).toString('latin1');
      if (utf8 === password || WRONG_PASSWORD.test(messageOf(error))) throw error;
      // The MAC, which has just held, takes the password as UTF-16, but PBES2 takes UTF-8. node-forge hands
      // both the same string, so a password beyond ASCII needs a second pass without the MAC.
      const withoutMac = container();
      withoutMac.value = withoutMac.value.slice(0, 2);
      return pkcs12.pkcs12FromAsn1(withoutMac, true, utf8);
    }
  } catch (error) {
    if (!WRONG_PASSWORD.test(messageOf(error))) {
      throw new InputError(`it cannot be read as PKCS#12: ${printable(messageOf(error))}`);
    }
    throw new InputError(
      password === '' ? 'it needs a password; give --password-file' : 'the password is wrong',
    );
  }
}

/** The MAC and every scheme of encryption give their count as the INTEGER after a salt. */
function checkIterations({ type, value }: asn1.Asn1): void {
  const parts = typeof value !== 'string' ? value : type === asn1.Type.OCTETSTRING ? wrappedIn(value) : [];
  for (const [index, part] of parts.entries()) {
    const isCount = part.type === asn1.Type.INTEGER && parts[index - 1]?.type === asn1.Type.OCTETSTRING;
    if (isCount && typeof part.value === 'string') {
      const count = parseInt(Buffer.from(part.value, 'latin1').toString('hex'), 16);
      if (count > MAX_ITERATIONS) throw new InputError(`it asks for more than ${MAX_ITERATIONS} iterations`);
    }
    checkIterations(part);
  }
}

function wrappedIn(octets: string): asn1.Asn1[] {
  try {
    return [asn1.fromDer(octets)];
  } catch {
    return [];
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
