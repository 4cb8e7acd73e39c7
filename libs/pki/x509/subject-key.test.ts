import { execFileSync } from 'node:child_process';
import { createPublicKey, ECDH, generateKeyPairSync } from 'node:crypto';
import { bitString, integer, NULL, oid, sequence, Tag, tagged } from '#libs/pki/der';
import { identityOf, readPrivateKey } from '#libs/pki/formats';
import { certify, createRequest, generateKey, issueRoot, KEY_TYPES, readRequest } from '#libs/pki/issuing';
import { encodeName, encodeSigned, signatureWith } from '#libs/pki/issuing/encode';
import { AlgorithmId } from './oids';
import { SubjectKey } from './subject-key';

const RSA = '1.2.840.113549.1.1.1';
const name = { commonName: 'mix' };
const publicOf = (privateKey) => SubjectKey.of(createPublicKey(privateKey));
const rsaKey = (algorithm, exponent) =>
  new SubjectKey(
    sequence(
      sequence(oid(algorithm), NULL),
      bitString(sequence(integer(2n ** 2048n - 1n), integer(exponent))),
    ),
  );

test.each([0, 1, 2, 65536])('the RSA exponent %d is refused', (exponent) => {
  for (const algorithm of [RSA, AlgorithmId.rsaPss])
    expect(() => rsaKey(algorithm, exponent)).toThrow('RSA exponent');
});

test.each([3, 257, 65537])('the RSA exponent %d is taken', (exponent) => {
  expect(rsaKey(RSA, exponent).isUsable).toBe(true);
});

test('a key of an unknown algorithm is not imported', () => {
  expect(rsaKey('2.5.8.1.1', 65537).isUsable).toBe(false);
  expect(SubjectKey.of(generateKeyPairSync('x25519').publicKey).isUsable).toBe(false);
});

describe("a request's key", () => {
  function idIn(privateKey, algorithm, bits) {
    const body = sequence(integer(0), encodeName(name), sequence(algorithm, bits));
    return readRequest(encodeSigned(body, signatureWith(privateKey))).key.id;
  }

  test.each(KEY_TYPES)('of type %s keeps its id', (type) => {
    const key = generateKey(type);
    expect(readRequest(createRequest(key, name)).key.id).toBe(publicOf(key).id);
  });

  test.each(['compressed', 'hybrid'])('gets no new id as a %s point', (form) => {
    const key = generateKey('p256');
    const point = ECDH.convertKey(publicOf(key).material, 'prime256v1', undefined, undefined, form);
    const algorithm = sequence(oid('1.2.840.10045.2.1'), oid('1.2.840.10045.3.1.7'));
    expect(idIn(key, algorithm, bitString(point))).toBe(publicOf(key).id);
  });

  test('is found in its certificate though its own file compresses it', () => {
    const input = generateKey('p256').export({ type: 'sec1', format: 'pem' });
    const key = readPrivateKey(
      execFileSync('openssl', ['ec', '-conv_form', 'compressed'], { input, stdio: 'pipe' }),
    );
    const certificates = certify(
      issueRoot({ commonName: 'root' }),
      'leaf',
      readRequest(createRequest(key, name)).key,
      name,
    );
    expect(certificates[0].key.id).not.toBe(publicOf(key).id);
    expect(identityOf(key, certificates)).toBeDefined();
  });

  test('gets no new id from unused bits', () => {
    const key = generateKey();
    const bits = tagged(Tag.bitString, Buffer.of(1), publicOf(key).material);
    expect(idIn(key, sequence(oid(AlgorithmId.ed25519)), bits)).toBe(publicOf(key).id);
  });

  test('is refused if it has no one encoding', () => {
    const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'brainpoolP256r1' });
    expect(() => readRequest(createRequest(privateKey, name))).toThrow('brainpoolP256r1 key cannot be');
  });
});
