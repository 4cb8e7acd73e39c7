// AN.ON's form of a path: <CertPath certificateType="N"> with base64 <X509Certificate> children, leaf first.
import { createRequire } from 'node:module';
import type * as Xml from 'fast-xml-parser';
import { InputError, messageOf, printable } from '#libs/input';
import type { DocumentClass } from '#libs/pki/x509';
import { classNumber, DOCUMENT_CLASSES, LimitError, MAX_LOOSE_TEXT_BYTES } from '#libs/pki/x509';
import { fromBase64 } from './pem';

export interface CertPath {
  readonly certificates: Buffer[];
  readonly documentClass: DocumentClass | undefined;
}

/** Each tag costs the parser memory, and a path needs few. */
const MAX_TAGS = 10_000;

export function looksLikeCertPathXml(text: string): boolean {
  return /<(?:\w{1,40}:)?CertPath[\s>/]/.test(text);
}

export function writeCertPathXml(
  certificates: readonly { readonly der: Buffer }[],
  documentClass?: DocumentClass,
): string {
  const lines = certificates.map(
    ({ der }) => `  <X509Certificate>${der.toString('base64')}</X509Certificate>\n`,
  );
  return `<CertPath certificateType="${classNumber(documentClass)}">\n${lines.join('')}</CertPath>\n`;
}

export function readCertPathXml(text: string): CertPath {
  if (text.length > MAX_LOOSE_TEXT_BYTES) throw new LimitError('the XML is larger than 1 MiB');
  if (/<!(DOCTYPE|ENTITY)/i.test(text)) throw new InputError('XML with a DOCTYPE is not accepted');
  if (text.split('<', MAX_TAGS + 2).length > MAX_TAGS + 1) {
    throw new LimitError(`the XML has more than ${MAX_TAGS} tags`);
  }
  const paths = findAll(parse(text), 'CertPath');
  if (paths.length !== 1) throw new InputError(`the XML has ${paths.length} CertPath elements; it needs one`);
  const type = textIn(paths[0], '@_certificateType') ?? '0';
  const documentClass = DOCUMENT_CLASSES.find((known) => String(classNumber(known)) === type);
  if (documentClass === undefined && type !== '0') {
    throw new InputError(`certificateType is "${printable(type)}"; it must be from 0 to 5`);
  }
  const certificates = findAll(paths[0], 'X509Certificate').map((element) => {
    const base64 = (textIn(element, '#text') ?? '').replace(/&#(x0?[ad9]|1[03]|9);/gi, '');
    const der = fromBase64(base64);
    if (der === undefined) throw new InputError('an X509Certificate element does not hold base64');
    return der;
  });
  return { certificates, documentClass };
}

function parse(text: string): unknown {
  // Loaded on first use: it would be a good part of the start-up of `cert verify`.
  const { XMLParser } = createRequire(__filename)('fast-xml-parser') as typeof Xml;
  const parser = new XMLParser({
    ignoreAttributes: false,
    removeNSPrefix: true,
    parseTagValue: false,
    processEntities: false,
    alwaysCreateTextNode: true,
  });
  if (!/<\/(?:\w{1,40}:)?CertPath\s*>/.test(text)) throw new InputError('the CertPath element is cut short');
  try {
    return parser.parse(text);
  } catch (error) {
    throw new InputError(`the XML is malformed: ${printable(messageOf(error))}`);
  }
}

function findAll(node: unknown, name: string): unknown[] {
  if (typeof node !== 'object' || node === null) return [];
  return Object.entries(node).flatMap(([key, child]: [string, unknown]) =>
    key === name ? [child].flat() : findAll(child, name),
  );
}

function textIn(node: unknown, key: string): string | undefined {
  const value: unknown = typeof node === 'object' && node !== null ? Reflect.get(node, key) : undefined;
  return typeof value === 'string' ? value.trim() : undefined;
}
