// Finds certificates and CRLs in whatever form people have them. The content decides, never a file's name.
import { decodeText, detectEncoding, explaining, InputError, readFileBounded } from '#libs/input';
import { Der, Tag } from '#libs/pki/der';
import type { Certificate, Crl, DocumentClass } from '#libs/pki/x509';
import {
  cachedCertificate,
  LimitError,
  MAX_INPUT_BYTES,
  MAX_INTERMEDIATES,
  MAX_LOOSE_TEXT_BYTES,
  mayHaveIssued,
  parseCertificate,
  parseCrl,
  requireCertificateSize,
} from '#libs/pki/x509';
import { looksLikeCertPathXml, readCertPathXml } from './cert-path-xml';
import { fromBase64, pemBlocks } from './pem';
import { looksLikePkcs7, readPkcs7 } from './pkcs7';

/** What one input holds, as DER, in its order. */
export interface Contents {
  readonly certificates: Buffer[];
  readonly crls: Buffer[];
  /** The labels of PEM blocks that are neither, such as `PRIVATE KEY`. */
  readonly others: string[];
  /** The class that AN.ON's XML names. */
  documentClass?: DocumentClass;
}

const MAX_OBJECTS = 10_000;
const MAX_PKCS7_BUNDLES = 10;
const UNKNOWN_FORM = "it is not PEM, DER, base64, PKCS#7 or AN.ON's XML";
const WANTED_LABEL = /^((X509 |TRUSTED )?CERTIFICATE|(X509 )?CRL|PKCS7|CMS|PKCS #7 SIGNED DATA)$/;

/** Throws unless the input holds something that it knows. */
export function unpack(input: Uint8Array): Contents {
  if (input.length > MAX_INPUT_BYTES) throw new LimitError(`it is larger than ${MAX_INPUT_BYTES >> 20} MiB`);
  const bytes = Buffer.from(input.buffer, input.byteOffset, input.length);
  const contents: Contents = { certificates: [], crls: [], others: [] };
  if (looksLikeDer(bytes)) {
    addDer(contents, bytes);
    return contents;
  }
  const text = looseText(bytes);
  const blocks = pemBlocks(text);
  for (const { label, body } of blocks) {
    if (!WANTED_LABEL.test(label)) {
      contents.others.push(label);
      continue;
    }
    const der = fromBase64(body);
    if (der === undefined) throw new InputError(`a ${label} block holds something other than base64`);
    // OpenSSL's trust settings can forbid uses of a certificate, and to drop them would allow those.
    if (label.startsWith('TRUSTED') && Der.at(der, 0).end < der.length) {
      throw new InputError("it has OpenSSL's trust settings; remove them with `openssl x509 -in FILE`");
    }
    explaining(`a ${label} block is damaged`, () => addDer(contents, der));
  }
  if (blocks.length > 0) {
    // A block in another encoding was not seen, and it may have been a CRL.
    if (text.includes('-\0-\0-\0-')) throw new InputError('it mixes UTF-16 with another encoding');
    return contents;
  }
  if (looksLikeCertPathXml(text)) return { ...contents, ...readCertPathXml(text) };
  // Either DER, or PEM encoded once more, as in a Kubernetes Secret.
  const decoded = fromBareBase64(text);
  if (looksLikeDer(decoded) || decoded.includes('-----BEGIN')) return unpack(decoded);
  throw new InputError(UNKNOWN_FORM);
}

export function unpackCertificates(input: Uint8Array): Contents & { certificates: [Buffer, ...Buffer[]] } {
  const contents = unpack(input);
  const [first, ...rest] = contents.certificates;
  if (first === undefined) throw new InputError(`it holds no certificate${whatElse(contents)}`);
  return { ...contents, certificates: [first, ...rest] };
}

export function unpackCrls(input: Uint8Array): Buffer[] {
  const contents = unpack(input);
  if (contents.crls.length === 0) throw new InputError(`it holds no CRL${whatElse(contents)}`);
  return contents.crls;
}

/** Reads every certificate in PEM, DER, base64, PKCS#7 or AN.ON's XML. */
export function readCertificates(input: Uint8Array): [Certificate, ...Certificate[]] {
  const [first, ...rest] = unpackCertificates(input).certificates;
  return [parseCertificate(first), ...rest.map(parseCertificate)];
}

export function readCrls(input: Uint8Array): Crl[] {
  return unpackCrls(input).map(parseCrl);
}

/** Reads a file with `read`, and names the file if its content is bad. */
export async function readInputFile<T>(path: string, read: (bytes: Buffer) => T): Promise<T> {
  const bytes = await readFileBounded(path, MAX_INPUT_BYTES);
  return explaining(path, () => read(bytes));
}

/** Text that starts with the digit 0 has the same first byte, but no control character right behind it. */
export function looksLikeDer(bytes: Buffer): boolean {
  const [tag, length = 0, next] = bytes;
  const short =
    length > 0 && length < 0x80 && (next === Tag.sequence || next === Tag.integer || next === Tag.oid);
  return (
    tag === Tag.sequence && ((length >= 0x80 && length <= 0x84) || (short && length + 2 === bytes.length))
  );
}

/** Only ASCII matters here, so notes around it may be in any code page, and joined files in mixed ones. */
export function looseText(bytes: Buffer): string {
  if (detectEncoding(bytes) !== 'utf-8') {
    try {
      const text = decodeText(bytes);
      if (!bytes.includes('-----BEGIN')) return text;
    } catch {
      // Not UTF-16 throughout.
    }
  }
  const text = bytes.toString('latin1');
  if (bytes.length > MAX_LOOSE_TEXT_BYTES) return text.replace(/^\xef\xbb\xbf/, '');
  return text.replace(/\0+|\xef\xbb\xbf|\xff\xfe|\xfe\xff|\xc2(?=\xa0)/g, '');
}

/** One value over any number of lines, or several in a row, each with its own padding. */
function fromBareBase64(text: string): Buffer {
  if (text.trim() === '') throw new InputError('it is empty');
  const pieces = text.split(/(?<==)(?!=)/, MAX_OBJECTS + 2).filter((piece) => piece.trim() !== '');
  if (pieces.length > MAX_OBJECTS) throw new InputError(UNKNOWN_FORM);
  return Buffer.concat(
    pieces.map((piece) => {
      const bytes = fromBase64(piece);
      if (bytes === undefined) throw new InputError(UNKNOWN_FORM);
      return bytes;
    }),
  );
}

function addDer(contents: Contents, bytes: Buffer): void {
  const take = (der: Buffer): void => {
    if (contents.certificates.length + contents.crls.length >= MAX_OBJECTS) {
      throw new LimitError(`it holds more than ${MAX_OBJECTS} certificates and CRLs`);
    }
    if (isCrl(der)) contents.crls.push(der);
    else {
      requireCertificateSize(der);
      contents.certificates.push(der);
    }
  };
  let offset = 0;
  let bundles = 0;
  do {
    if (looksLikePkcs7(bytes, offset)) {
      if (++bundles > MAX_PKCS7_BUNDLES) throw new LimitError('it holds too many PKCS#7 bundles');
      const before = contents.certificates.length;
      offset = readPkcs7(bytes, offset, take);
      contents.certificates.push(...leavesFirst(contents.certificates.splice(before)));
    } else {
      const value = Der.at(bytes, offset);
      take(value.bytes);
      offset = value.end;
    }
  } while (bytes[offset] === Tag.sequence);
  // Editors and shells add a line break.
  if (/[^\s\0]/.test(bytes.toString('latin1', offset))) throw new InputError('there are bytes after its end');
}

/** PKCS#7 has no order, so those certificates come first that issued none of the others. */
function leavesFirst(bundle: Buffer[]): Buffer[] {
  if (bundle.length > MAX_INTERMEDIATES + 1) return bundle;
  const certificates = bundle.map(cachedCertificate);
  const rank = (each: Certificate): number =>
    certificates.some((other) => other !== each && mayHaveIssued(each, other)) ? 1 : 0;
  return certificates.toSorted((a, b) => rank(a) - rank(b)).map(({ der }) => der);
}

/** A CRL has a time among its first four fields, where a certificate has structures. */
function isCrl(der: Buffer): boolean {
  const [body, second] = Der.parse(der).each();
  if (body?.tag === Tag.integer) {
    const pkcs12 = body.integerHex() === '03' && second?.tag === Tag.sequence;
    throw new InputError(pkcs12 ? 'it is PKCS#12; unpack it with `mixcascade pki import`' : 'it is a key');
  }
  const [, , third, fourth] = body?.each() ?? [];
  return [third?.tag, fourth?.tag].some((tag) => tag === Tag.utcTime || tag === Tag.generalizedTime);
}

function whatElse({ certificates, crls, others }: Contents): string {
  const found = certificates.length > 0 ? 'certificate' : crls.length > 0 ? 'CRL' : others[0];
  return found === undefined ? '' : `, only this: ${found}`;
}
