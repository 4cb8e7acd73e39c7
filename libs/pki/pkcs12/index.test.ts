import { generateKeyPairSync } from 'node:crypto';
import { asn1, pkcs12, pki } from 'node-forge';
import { certificatesToPem, privateKeyToPem } from '#libs/pki/formats';
import { issueRoot } from '#libs/pki/issuing';
import { readPkcs12 } from './index';

const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
const { certificates } = issueRoot({ commonName: 'Root', privateKey });

function containerWith(password, options = {}) {
  const key = pki.privateKeyFromPem(privateKeyToPem(privateKey));
  return pkcs12.toPkcs12Asn1(key, certificatesToPem(certificates), password, { count: 1, ...options });
}
const bytesOf = (container) => Buffer.from(asn1.toDer(container).getBytes(), 'latin1');
const macOf = (container) => container.value[2].value;

test('a count of iterations in the MAC that would take hours is refused', () => {
  const container = containerWith('secret');
  macOf(container)[2].value = '\x7f\xff\xff\xff';
  expect(() => readPkcs12(bytesOf(container), 'secret')).toThrow(/iteration count .* 1000000/);
});

test.each(['aes128', '3des'])('so is one in a bag under %s', (algorithm) => {
  const bytes = bytesOf(containerWith('secret', { algorithm, useMac: false, count: 0x8000 }));
  bytes.write('02037fffff', bytes.indexOf('0203008000', 0, 'hex'), 'hex');
  expect(() => readPkcs12(bytes, 'secret')).toThrow(/iteration count .* 1000000/);
});

test.each(['', null])('a file whose password is %j needs none', (password) => {
  expect(readPkcs12(bytesOf(containerWith(password)), '').privateKey.equals(privateKey)).toBe(true);
});

test('a file with a password says that it needs one', () => {
  expect(() => readPkcs12(bytesOf(containerWith('secret')), '')).toThrow('it needs a password');
});

test('a MAC that cannot be checked is not skipped for a password beyond ASCII', () => {
  const container = containerWith(Buffer.from('pässwörd').toString('latin1'));
  const sha224 = '2.16.840.1.101.3.4.2.4';
  macOf(container)[0].value[0].value[0].value = asn1.oidToDer(sha224).getBytes();
  expect(() => readPkcs12(bytesOf(container), 'pässwörd')).toThrow('unsupported MAC algorithm');
});
