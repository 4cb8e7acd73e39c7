import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { time } from '#cli/time-value';
import { InputError } from '#libs/input';
import { Der, Tag } from '#libs/pki/der';
import * as der from '#libs/pki/der/writer';
import { createRequest, generateKey, readRequest } from '#libs/pki/issuing';
import { encodeName } from '#libs/pki/issuing/encode';
import { entry, make, makeCa, makeCrl } from '#tests/support/certificates';
import { writeCertPathXml } from './cert-path-xml';
import { readPrivateKey } from './identity';
import { readCertificates, readCrls, unpack } from './input';
import { certificatesToPem, crlToPem, privateKeyToPem, toPem } from './pem';

const ca = makeCa('CA');
const leaf = make('leaf', ca);
const crl = makeCrl(ca, [entry(leaf)]);
const pem = certificatesToPem([leaf, ca]);
const xml = writeCertPathXml([leaf, ca], 'infoservice');
const hex = (list) => list.map((each) => (each.der ?? each).toString('hex'));
const pkcs7 = (input, ...flags) => execFileSync('openssl', ['crl2pkcs7', ...flags], { input });
const utf16 = (text) => Buffer.from(text, 'utf16le');

const SAVED_AS = {
  'UTF-8': (text) => Buffer.from(text),
  'a BOM and CRLF': (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`),
  'UTF-16LE': (text) => utf16(`\ufeff${text}`),
  'UTF-16BE without a BOM': (text) => utf16(text).swap16(),
  indented: (text) => Buffer.from(`\n${text.replace(/^/gm, ' \t\u00a0')}`),
  'one line': (text) => Buffer.from(text.replaceAll('\n', ' ')),
};

describe.each(Object.entries(SAVED_AS))('saved as %s', (_name, save) => {
  test.each([
    ['PEM', pem],
    ['PEM among notes and a key', `0. Grüße\n${privateKeyToPem(leaf.privateKey)}${pem}-- \nbye`],
    ['base64', [leaf, ca].map(({ der }) => `${der.toString('base64').replace(/.{76}/g, '$&\n')}\n`).join('')],
    ['XML', `<?xml version="1.0"?>\n<Signature><!-- path -->${xml}</Signature>`],
  ])('%s', (_form, text) => expect(hex(readCertificates(save(text)))).toEqual(hex([leaf, ca])));

  test('a CRL, a key and a request', () => {
    expect(hex(readCrls(save(crlToPem(crl))))).toEqual(hex([crl]));
    expect(readPrivateKey(save(pem + privateKeyToPem(leaf.privateKey))).equals(leaf.privateKey)).toBe(true);
    const request = toPem(
      'NEW CERTIFICATE REQUEST',
      createRequest(leaf.privateKey, { commonName: 'Jörg', hosts: ['::1'] }),
    );
    expect(readRequest(save(request))).toMatchObject({ commonName: 'Jörg', hosts: ['::1'] });
  });
});

test.each([
  ['DER, one after the other', Buffer.concat([leaf.der, ca.der, Buffer.from('\r\n')])],
  ['notes in Latin-1', Buffer.from(`Grüße\n${pem}`, 'latin1')],
  ['a JSON string', Buffer.from(JSON.stringify({ chain: pem }).replaceAll('/', '\\/'))],
  ['a quoted mail', Buffer.from(pem.replace(/^/gm, '> '))],
  [
    'UTF-16 appended to UTF-8',
    Buffer.concat([Buffer.from(certificatesToPem([leaf])), utf16(`\ufeff${certificatesToPem([ca])}`)]),
  ],
  [
    'UTF-8 appended to UTF-16',
    Buffer.concat([utf16(`\ufeff${certificatesToPem([leaf])}`), Buffer.from(certificatesToPem([ca]))]),
  ],
  ["a Secret's value", Buffer.from(Buffer.from(pem).toString('base64'))],
])('%s', (_name, bytes) => expect(hex(readCertificates(bytes))).toEqual(hex([leaf, ca])));

test('PKCS#7 gives its leaf first, and its CRLs', () => {
  const sample = join(__dirname, '../../../tests/formats/pki/mix-1.crt');
  const chain = readCertificates(readFileSync(sample));
  for (const form of ['PEM', 'DER']) {
    const contents = unpack(
      pkcs7(
        crlToPem(crl),
        '-certfile',
        join(sample, '../acme.crt'),
        '-certfile',
        join(sample, '../acme.issued'),
        '-outform',
        form,
      ),
    );
    expect([hex(contents.certificates), hex(contents.crls)]).toEqual([hex(chain), hex([crl])]);
  }
});

test('PKCS#7 with open lengths, as streaming encoders write it', () => {
  const head = Buffer.from(
    '308006092a864886f70d010702a08030800201013100308006092a864886f70d0107010000a080',
    'hex',
  );
  const tail = Buffer.from('00003100000000000000', 'hex');
  expect(hex(readCertificates(Buffer.concat([head, ca.der, leaf.der, tail])))).toEqual(hex([leaf, ca]));
});

test("AN.ON's XML keeps its class and order", () => {
  expect(xml).toMatch(/^<CertPath certificateType="2">\n {2}<X509Certificate>MI/);
  expect(unpack(Buffer.from(xml)).documentClass).toBe('infoservice');
  expect(unpack(Buffer.from(writeCertPathXml([ca]))).documentClass).toBeUndefined();
});

test.each([
  ['', /empty/],
  ['Dear Sir, please find attached', /not PEM, DER/],
  [pem.slice(0, -40), /cut short/],
  [pem.slice(40), /no BEGIN line/],
  [pem.replace(/\n.{64}\n/, '\n'), /damaged/],
  [pem.replace('MI', 'M!'), /other than base64/],
  [privateKeyToPem(leaf.privateKey), /no certificate, only this: PRIVATE KEY/],
  [leaf.privateKey.export({ type: 'pkcs8', format: 'der' }), /it is a key/],
  [crl.der, /only this: CRL/],
  [leaf.der.subarray(0, 100), /cut short/],
  [toPem('TRUSTED CERTIFICATE', Buffer.concat([ca.der, Buffer.of(0x30, 0)])), /trust settings/],
  [xml.replace('"2"', '"6"'), /from 0 to 5/],
  [xml.slice(0, -12), /cut short/],
  [xml + xml, /2 CertPath/],
  [`<!DOCTYPE a [<!ENTITY b SYSTEM "file:b">]>${xml}`, /DOCTYPE/],
  [`<CertPath>${'<a>'.repeat(9000)}</CertPath>`, /malformed|no certificate/],
  [`<CertPath>${'<a/>'.repeat(10_001)}</CertPath>`, /more than 10000 tags/],
  [`<CertPath ${'a=1 '.repeat(300_000)}></CertPath>`, /larger than 1 MiB/],
  [Buffer.from(`308006092a864886f70d010702a080${'0500'.repeat(60_000)}`, 'hex'), /too many parts/],
  [Buffer.concat([Buffer.from(pem + ' '.repeat(1 << 20)), utf16(crlToPem(crl))]), /mixes UTF-16/],
  [Buffer.alloc(16 * 1024 * 1024 + 1), /16 MiB/],
])('bad input is refused with its cause (case %#)', (input, cause) => {
  expect(() => readCertificates(Buffer.from(input))).toThrow(InputError);
  expect(() => readCertificates(Buffer.from(input))).toThrow(cause);
});

test('times are read back as they were written, and only real ones', () => {
  const dates = fc.date({ min: new Date('0001-01-01'), max: new Date('9999-12-31'), noInvalidDate: true });
  const readBack = (date) => Der.parse(der.time(date)).time() === Math.floor(date.getTime() / 1000) * 1000;
  fc.assert(fc.property(dates, readBack), { examples: [[new Date('1950-01-01')], [new Date('2049-12-31')]] });
  for (const text of [
    '300230000000Z',
    '301301000000Z',
    '300101240000Z',
    '3001010000Z',
    '3x0101000000Z',
    '300101000000+',
  ]) {
    expect(() => Der.parse(der.tagged(Tag.utcTime, Buffer.from(text))).time()).toThrow(/malformed/);
  }
});

test('a name has at most 100 attributes', () => {
  const part = encodeName({ commonName: 'a' }).subarray(2);
  expect(() => make(der.sequence(...Array(101).fill(part)))).toThrow(/more than 100 attributes/);
});

test('damage of any kind gives a result or an InputError', () => {
  const request = createRequest(leaf.privateKey, { commonName: 'a', hosts: ['a.example'] });
  const samples = [
    leaf.der,
    crl.der,
    request,
    Buffer.from(pem),
    Buffer.from(xml),
    pkcs7(crlToPem(crl), '-outform', 'DER'),
  ];
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 });
  const property = fc.property(
    fc.constantFrom(...samples),
    edits,
    fc.option(fc.nat()),
    (sample, changes, cut) => {
      const bytes = Buffer.from(sample);
      for (const [at, value] of changes) bytes[at % bytes.length] = value;
      for (const read of [readCertificates, readCrls, readRequest]) {
        try {
          read(bytes.subarray(0, cut === null ? undefined : cut % bytes.length));
        } catch (error) {
          if (!(error instanceof InputError)) throw error;
        }
      }
    },
  );
  fc.assert(property, { numRuns: 1500 });
});

test('keys in older forms are read, and locked ones are explained', () => {
  const key = generateKey('p256');
  for (const format of ['pem', 'der'] as const) {
    expect(readPrivateKey(Buffer.from(key.export({ type: 'sec1', format } as never))).equals(key)).toBe(true);
  }
  const locked = key.export({ type: 'pkcs8', format: 'pem', cipher: 'aes-128-cbc', passphrase: 'secret' });
  expect(() => readPrivateKey(Buffer.from(locked))).toThrow(/passphrase/);
  expect(() => readPrivateKey(Buffer.from(pem))).toThrow(/no private key/);
});

test.each([
  '2030-01-31',
  '2030-01-31 00:00',
  '2030-01-31t00:00:00.5z',
  '20300131000000Z',
  '2030-01-31T01:00+01:00',
  '1896048000',
  '@1896048000',
])('the time %s', (text) => expect(time.parse(text)).toEqual(new Date('2030-01-31T00:00:00Z')));

test.each(['2030-02-30', '01/02/2030', '2030', '2030-01-31T25:00', 'tomorrow'])('%s is no time', (text) => {
  expect(() => time.parse(text)).toThrow(InputError);
});
