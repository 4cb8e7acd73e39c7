import { constants, generateKeyPairSync, sign } from 'node:crypto';
import fc from 'fast-check';
import { InputError } from '#libs/input';
import { constructed, Tag } from '#libs/pki/der';
import * as der from '#libs/pki/der/writer';
import { generateKey, KEY_TYPES } from '#libs/pki/issuing';
import { authorityKeyIdExtension, extension } from '#libs/pki/issuing/encode';
import { TrustStore } from '#libs/pki/trust';
import {
  AlgorithmId,
  AttributeId,
  ExtensionId,
  KeyUsage,
  PurposeId,
  signBytes,
  verifyBytes,
} from '#libs/pki/x509';
import {
  altNames,
  critical,
  day,
  entry,
  judge,
  make,
  makeCa,
  makeCrl,
  names,
  NOW,
  outcome,
  storeOf,
} from '#tests/support/certificates';
import { checkDocument } from './signed-document';
import { CACHE_MS } from './validate';

const root = makeCa('Root');
const ca = makeCa('CA', root);
const leaf = make('leaf', ca);
const twin = (of, issuer, shape = {}) =>
  makeCa(of.subject.encoded.bytes, issuer, { privateKey: of.privateKey, ...shape });
const scheme = (oid, hash, key) => ({
  algorithm: der.sequence(der.oid(oid)),
  sign: (body) => sign(hash, body, key),
});
const purposes = (...oids) => extension(ExtensionId.extendedKeyUsage, der.sequence(...oids.map(der.oid)));

function chainOf(intermediates, top = root) {
  const chain = [top];
  for (let index = 0; index < intermediates; index++) chain.unshift(makeCa(`CA ${index}`, chain[0]));
  return [make('leaf', chain[0]), ...chain.slice(0, -1)];
}

describe('faults', () => {
  test('a sound path comes back leaf first, with its root', () => {
    const verdict = judge(root, [leaf, root, make('stranger'), ca, ca, leaf]);
    expect(verdict).toMatchObject({ valid: true, code: 'NONE', position: undefined, graceUsed: false });
    expect(verdict.path.map(({ subject }) => subject.commonName)).toEqual(['leaf', 'CA', 'Root']);
  });

  const unknown = critical('1.2.3.4', der.NULL);
  test.each([
    ['VALIDITY@0', { until: -1 }, {}],
    ['VALIDITY@0', { until: -60 }, {}],
    ['VALIDITY_SEVERE@0', { until: -60.001 }, {}],
    ['VALIDITY@0', { from: 1 }, {}],
    ['valid', { from: 0, until: 0 }, {}],
    ['VALIDITY@1', {}, { until: -1 }],
    ['VALIDITY@0', { until: -1 }, { until: -100 }],
    ['UNKNOWN_CRITICAL_EXTENSION@0', { extensions: [unknown] }, {}],
    ['UNKNOWN_CRITICAL_EXTENSION@1', {}, { extensions: [unknown] }],
    ['valid', { extensions: [extension('1.2.3.4', der.NULL)] }, {}],
    ['BASIC_CONSTRAINTS_IS_NO_CA@1', {}, { ca: false }],
    ['KEY_USAGE@1', {}, { usage: KeyUsage.cRLSign }],
    ['valid', { ca: true }, { pathLength: 0 }],
  ])('%s (case %#)', (expected, leafShape, caShape) => {
    const issuer = makeCa('CA', root, caShape);
    expect(outcome(root, [make('leaf', issuer, leafShape), issuer])).toBe(expected);
  });

  test("the root's own validity and constraints count", () => {
    expect(outcome(twin(root, undefined, { until: -1 }), [leaf, ca])).toBe('VALIDITY@2');
    expect(outcome(twin(root, undefined, { ca: false }), [leaf, ca])).toBe('BASIC_CONSTRAINTS_IS_NO_CA@2');
    expect(outcome(twin(root, undefined, { pathLength: 0 }), [leaf, ca])).toBe(
      'BASIC_CONSTRAINTS_PATH_TOO_LONG@2',
    );
  });

  test('a key rollover does not count towards the path length', () => {
    const strict = makeCa('Strict', root, { pathLength: 0 });
    const next = makeCa('Strict', strict);
    expect(outcome(root, [make('leaf', next), next, strict])).toBe('valid');
  });

  test('a forged signature outranks every other fault', () => {
    const forged = makeCa('CA', makeCa('Root'));
    expect(outcome(root, [make('leaf', forged, { until: -1 }), forged])).toBe('VERIFICATION@1');
    expect(outcome(root, [make('leaf', forged), ca])).toBe('VERIFICATION@0');
  });

  test('a missing issuer is named', () => {
    expect(judge(root, [leaf])).toMatchObject({
      code: 'NO_TRUSTED_ROOT',
      message: expect.stringContaining('"CN=CA"'),
    });
    expect(outcome(makeCa('Other'), [leaf, ca, root])).toBe('NO_TRUSTED_ROOT@2');
  });

  test('grace accepts 60 days and says so, but hides nothing else', () => {
    const grace = { allowGrace: true };
    const lapsed = make('leaf', ca, { until: -60 });
    expect(judge(root, [lapsed, ca], grace)).toMatchObject({
      valid: true,
      graceUsed: true,
      message: expect.stringMatching(/grace/),
    });
    expect(outcome(root, [make('leaf', ca, { until: -61 }), ca], grace)).toBe('VALIDITY_SEVERE@0');
    expect(outcome(root, [make('leaf', ca, { from: 1 }), ca], grace)).toBe('VALIDITY@0');
    expect(outcome(root, [lapsed, ca], { ...grace, crls: [makeCrl(root, [entry(ca)])] })).toBe(
      'REVOCATION@1',
    );
    expect(judge(root, [leaf, twin(ca, root, { until: -1 }), ca], grace).graceUsed).toBe(false);
  });

  test('a class has roots of its own, and wants a signing leaf', () => {
    const mix = { documentClass: 'mix' } as const;
    expect(outcome(root, [leaf, ca], mix)).toBe('valid');
    expect(outcome(storeOf(root, 'mix'), [leaf, ca])).toBe('NO_TRUSTED_ROOT@1');
    expect(outcome(storeOf(root, 'infoservice'), [leaf, ca], mix)).toBe('NO_TRUSTED_ROOT@1');
    expect(outcome(storeOf(root), [leaf, ca], mix)).toBe('NO_TRUSTED_ROOT@1');
    expect(outcome(root, [ca], mix)).toBe('BASIC_CONSTRAINTS_IS_CA@0');
    expect(outcome(root, [root], mix)).toBe('BASIC_CONSTRAINTS_IS_CA@0');
    expect(outcome(root, [make('leaf', ca, { usage: KeyUsage.keyAgreement }), ca], mix)).toBe('KEY_USAGE@0');
  });

  test('a purpose binds the leaf and its CAs', () => {
    const server = { extendedKeyUsage: 'serverAuth' };
    const mailCa = twin(ca, root, { extensions: [purposes(PurposeId.emailProtection)] });
    const withPurpose = (oid, usage = undefined) => make('leaf', ca, { extensions: [purposes(oid)], usage });
    expect(outcome(root, [withPurpose(PurposeId.serverAuth), ca], server)).toBe('valid');
    expect(outcome(root, [withPurpose(PurposeId.clientAuth), ca], server)).toBe('EXTENDED_KEY_USAGE@0');
    expect(outcome(root, [withPurpose(PurposeId.serverAuth, KeyUsage.cRLSign), ca], server)).toBe(
      'KEY_USAGE@0',
    );
    expect(outcome(root, [leaf, mailCa], server)).toBe('EXTENDED_KEY_USAGE@1');
  });

  test.each([
    ['WWW.Example.org.', true],
    ['a.wild.example', true],
    ['bücher.example', true],
    ['192.0.2.1', true],
    ['[2001:DB8:0::1]', true],
    ['a.b.wild.example', false],
    ['wild.example', false],
    ['anything.test', false],
    ['192.0.2.2', false],
    ['::ffff:192.0.2.1', false],
    ['leaf', false],
  ])('the host %s matches: %s', (host, matches) => {
    const dns = ['www.example.ORG', '*.wild.example', '*.test', 'xn--bcher-kva.example', '192.0.2.2'];
    const ips = [names.ip(192, 0, 2, 1), names.ip(0x20, 1, 0xd, 0xb8, ...Array(11).fill(0), 1)];
    const named = make('leaf', ca, { extensions: [altNames(...dns.map(names.dns), ...ips)] });
    expect(outcome(root, [named, ca], { host })).toBe(matches ? 'valid' : 'NAME_MISMATCH@0');
  });

  test.each([
    { host: '' },
    { revocation: 'required' as never },
    { documentClass: 'MIX' as never },
    { host: '*.example.org' },
    { policies: ['x'] },
    { extendedKeyUsage: 'web' },
    { at: new Date(NaN) },
  ])('the option %j throws', (options) => expect(() => judge(root, [leaf, ca], options)).toThrow(InputError));

  test('a name cannot reach the terminal or pass for other attributes', () => {
    const text = der.tagged(Tag.utf8String, Buffer.from('a\u001b[2J\u202e,O=Bank\n'));
    const name = der.sequence(der.tagged(Tag.set, der.sequence(der.oid(AttributeId.CN), text)));
    expect(judge(root, [make(name, root)]).message).toContain('"CN=a\\1B[2J\\E2\\80\\AE\\,O=Bank\\0A"');
  });
});

describe('algorithms', () => {
  const rsaKey = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey;
  const rsa = makeCa('RSA', root, { privateKey: rsaKey });
  const weak = { allowWeak: true };

  test.each(KEY_TYPES)('%s signs certificates and documents', (type) => {
    const issuer = makeCa('CA', root, { privateKey: type === 'rsa' ? rsaKey : generateKey(type) });
    expect(outcome(root, [make('leaf', issuer), issuer])).toBe('valid');
    const body = Buffer.from('bc');
    const signature = signBytes(issuer.privateKey, 'a', body);
    expect(verifyBytes(issuer.publicKey, 'a', body, signature)).toBe(true);
    expect(verifyBytes(issuer.publicKey, 'ab', Buffer.from('c'), signature)).toBe(false);
    expect(verifyBytes(issuer.publicKey, 'a', body, Buffer.alloc(0))).toBe(false);
    expect(checkDocument(judge(root, [issuer]), { label: 'a', body, signature }).valid).toBe(true);
    expect(checkDocument(judge(root, [issuer]), { label: 'b', body, signature }).code).toBe(
      'DOCUMENT_SIGNATURE',
    );
  });

  test('RSA-PSS is checked with the parameters that it states', () => {
    const sha256 = der.sequence(der.oid('2.16.840.1.101.3.4.2.1'), der.NULL);
    const parameters = der.sequence(
      der.tagged(constructed(0), sha256),
      der.tagged(constructed(1), der.sequence(der.oid(AlgorithmId.mgf1), sha256)),
      der.tagged(constructed(2), der.integer(32)),
    );
    const withSalt = (saltLength) => ({
      algorithm: der.sequence(der.oid(AlgorithmId.rsaPss), parameters),
      sign: (body) =>
        sign('sha256', body, { key: rsaKey, padding: constants.RSA_PKCS1_PSS_PADDING, saltLength }),
    });
    expect(outcome(root, [make('leaf', rsa, { signature: withSalt(32) }), rsa])).toBe('valid');
    expect(outcome(root, [make('leaf', rsa, { signature: withSalt(20) }), rsa])).toBe('VERIFICATION@0');
  });

  test('SHA-1, DSA, short RSA and small curves need allow-weak', () => {
    const sha1 = scheme('1.2.840.113549.1.1.5', 'sha1', rsaKey);
    const keys = [
      generateKeyPairSync('rsa', { modulusLength: 2047 }),
      generateKeyPairSync('dsa', { modulusLength: 1024, divisorLength: 160 }),
      generateKeyPairSync('ec', { namedCurve: 'prime192v1' }),
    ];
    const leaves = keys.map(({ privateKey }) => make('leaf', rsa, { privateKey }));
    for (const each of [...leaves, make('leaf', rsa, { signature: sha1 })]) {
      expect(outcome(root, [each, rsa])).toBe('WEAK_ALGORITHM@0');
      expect(outcome(root, [each, rsa], weak)).toBe('valid');
    }
    const oldRoot = makeCa('Old', undefined, { privateKey: rsaKey, signature: sha1 });
    expect(outcome(oldRoot, [make('leaf', oldRoot)])).toBe('valid');
    const crls = [makeCrl(rsa, [], { signature: sha1 })];
    expect(outcome(root, [make('leaf', rsa), rsa], { crls })).toBe('REVOCATION_UNKNOWN@0');
  });

  test('MD5 and an algorithm that does not fit the key never pass', () => {
    const md5 = make('leaf', rsa, { signature: scheme('1.2.840.113549.1.1.4', 'md5', rsaKey) });
    expect(judge(root, [md5, rsa], weak)).toMatchObject({
      code: 'VERIFICATION',
      message: expect.stringMatching(/not supported/),
    });
    const mislabelled = make('leaf', rsa, {
      signature: scheme(AlgorithmId.ecdsaWithSha256, 'sha256', rsaKey),
    });
    expect(outcome(root, [mislabelled, rsa], weak)).toBe('VERIFICATION@0');
  });
});

describe('building', () => {
  test('no bad twin or cross-signature hides the good path, in any order', () => {
    const oldRoot = makeCa('Old root', undefined, { until: -5 });
    const [revoked, middle] = [twin(ca, root), makeCa('Middle', root)];
    const bag = [
      twin(ca, root, { until: -1 }),
      twin(ca, root, { ca: false }),
      twin(ca, oldRoot),
      twin(ca, makeCa('Unknown')),
      twin(ca, ca),
      twin(middle, root, { pathLength: 0 }),
      twin(middle, ca),
      twin(root, oldRoot),
      makeCa('CA', root),
      revoked,
      twin(ca, middle),
    ];
    const store = storeOf([oldRoot, twin(root, undefined, { until: -1 }), root], undefined, [
      makeCrl(root, [entry(revoked)]),
    ]);
    expect(judge(store, [leaf, ...bag]).valid).toBe(false);
    fc.assert(
      fc.property(fc.shuffledSubarray([...bag, middle], { minLength: bag.length + 1 }), (shuffled) => {
        expect(judge(store, [leaf, ...shuffled]).path.map(({ der }) => der)).toEqual(
          [leaf, bag.at(-1), middle, root].map(({ der }) => der),
        );
      }),
    );
  });

  test('a full bag of revoked twins on every level leaves the one good path', () => {
    const [end, ...good] = chainOf(9);
    const issuers = [...good.slice(1), root];
    const twins = good.map((each, level) => Array.from({ length: 10 }, () => twin(each, issuers[level])));
    const crls = issuers.map((issuer, level) =>
      makeCrl(
        issuer,
        twins[level].map((each) => entry(each)),
      ),
    );
    expect(outcome(root, [end, ...twins.flat(), ...good], { crls })).toBe('valid');
    expect(outcome(root, [end, ...twins.flat(), ...good.slice(0, -1)], { crls })).toBe('REVOCATION@1');
  });

  test('a mesh of cross-signatures ends, with or without a way out', () => {
    const cas = Array.from({ length: 10 }, (_, index) => makeCa(`Mesh ${index}`));
    const mesh = cas.flatMap((a) => cas.filter((b) => b !== a).map((b) => twin(a, b)));
    const end = make('leaf', cas[0]);
    expect(judge(root, [end, ...mesh]).code).toBe('NO_TRUSTED_ROOT');
    expect(outcome(root, [end, ...mesh, twin(cas[9], root)])).toBe('valid');
    const tooShort = twin(cas[9], root, { pathLength: 0 });
    expect(outcome(root, [end, ...mesh, tooShort])).toBe('BASIC_CONSTRAINTS_PATH_TOO_LONG@2');
    expect(outcome(root, [end, ...mesh, tooShort, twin(cas[8], root)])).toBe('valid');
  });

  test('namesakes cannot cause unbounded signature checks', () => {
    const bag = [makeCa('Same', root)];
    while (bag.length < 100) bag.push(makeCa('Same', bag[0]));
    expect(judge(root, [make('leaf', makeCa('Same')), ...bag])).toMatchObject({
      code: 'LIMIT_EXCEEDED',
      message: expect.stringMatching(/signature checks/),
    });
  });

  test('key identifiers tell namesakes apart', () => {
    const withId = (id) =>
      makeCa('Same', root, {
        extensions: [
          extension(ExtensionId.subjectKeyIdentifier, der.octetString(Buffer.of(id))),
          authorityKeyIdExtension(Buffer.of(200)),
        ],
      });
    const bag = Array.from({ length: 100 }, (_, id) => withId(id));
    const end = make('leaf', bag[99], { extensions: [authorityKeyIdExtension(Buffer.of(99))] });
    expect(outcome(root, [end, ...bag])).toBe('valid');
    expect(outcome(root, [end, ...bag.slice(0, 99)])).toBe('NO_TRUSTED_ROOT@0');
  });

  test.each([
    [Tag.printableString, Buffer.from('  STRASSE   i '), true],
    [Tag.bmpString, Buffer.from('stra\u00adße\u00a0ｉ', 'utf16le').swap16(), true],
    [Tag.utf8String, Buffer.from('Straße ı'), false],
    [Tag.utf8String, Buffer.from('Straßei'), false],
  ])('names are compared as RFC 5280 says (case %#)', (tag, text, same) => {
    const issuer = makeCa('Straße I', root);
    const name = der.sequence(
      der.tagged(Tag.set, der.sequence(der.oid(AttributeId.CN), der.tagged(tag, text))),
    );
    const respelt = makeCa(name, root, { privateKey: issuer.privateKey });
    expect(judge(root, [make('leaf', respelt), issuer]).valid).toBe(same);
  });

  test('a CA that is stored beside its root can still be revoked; alone, it is a root', () => {
    expect(outcome([root, ca], [leaf])).toBe('valid');
    expect(outcome([root, ca], [leaf], { crls: [makeCrl(root, [entry(ca)])] })).toBe('REVOCATION@1');
    expect(judge(ca, [leaf]).path).toHaveLength(2);
  });
});

describe('limits and damage', () => {
  test('depth 10, 100 intermediates and 64 KiB pass, and more does not', () => {
    expect(outcome(root, chainOf(9))).toBe('valid');
    expect(outcome(root, chainOf(10))).toBe('LIMIT_EXCEEDED@0');
    expect(outcome(root, [leaf, ...Array(100).fill(ca)])).toBe('valid');
    expect(outcome(root, [leaf, ...Array(101).fill(ca)])).toBe('LIMIT_EXCEEDED@0');
    const padded = (bytes) => make('leaf', root, { extensions: [extension('1.2.3', Buffer.alloc(bytes))] });
    const largest = padded(65_536 - (padded(60_000).der.length - 60_000));
    expect([largest.der.length, outcome(root, [largest])]).toEqual([65_536, 'valid']);
    expect(outcome(root, [{ der: Buffer.alloc(65_537) }])).toBe('LIMIT_EXCEEDED@0');
  });

  test('no changed bit leaves a certificate valid, and none throws', () => {
    const named = make('leaf', root, { usage: 1, extensions: [altNames(names.dns('a.example'))] });
    const store = storeOf(root);
    for (let bit = 0; bit < named.der.length * 8; bit++) {
      const changed = Buffer.from(named.der);
      changed[bit >> 3] ^= 1 << (bit & 7);
      expect(judge(store, [{ der: changed }]).valid).toBe(false);
    }
  });

  test('cut, padded and self-contradicting certificates are malformed', () => {
    for (const bytes of [
      leaf.der.subarray(0, -1),
      Buffer.concat([leaf.der, Buffer.of(0)]),
      Buffer.alloc(0),
    ]) {
      expect(outcome(root, [{ der: bytes }, ca])).toBe('MALFORMED@0');
    }
    expect(() =>
      make('leaf', ca, { extensions: [critical(ExtensionId.basicConstraints, der.sequence(der.TRUE))] }),
    ).toThrow(/twice/);
  });
});

describe('the cache', () => {
  afterEach(() => jest.useRealTimers());

  test('a verdict is kept for three minutes, for one store and one set of options', () => {
    jest.useFakeTimers({ now: NOW });
    const store = storeOf(root);
    const ask = (options = {}) => judge(store, [leaf, ca], { at: undefined, ...options });
    const first = ask();
    jest.advanceTimersByTime(CACHE_MS - 1);
    expect(ask()).toBe(first);
    expect(ask({ revocation: 'require' }).valid).toBe(false);
    expect(ask({ crls: [makeCrl(ca, [entry(leaf)])] }).valid).toBe(false);
    expect(judge(new TrustStore([]), [leaf, ca]).valid).toBe(false);
    jest.advanceTimersByTime(1);
    expect(ask()).not.toBe(first);
    expect(CACHE_MS).toBe(180_000);
  });

  test('it never outlasts a start, an expiry, the grace or a next update', () => {
    const store = storeOf(root, undefined, [makeCrl(root, [], { from: -50, until: 90 })]);
    const [short, long] = [make('leaf', root, { from: 1, until: 2 }), make('leaf', root)];
    const at = (each, days, ms, allowGrace = false) =>
      outcome(store, [each], { at: new Date(day(days).getTime() + ms), allowGrace });
    expect([
      at(short, 1, -1),
      at(short, 1, 0),
      at(short, 2, 999),
      at(short, 2, 1000),
      at(short, 2, 0),
    ]).toEqual(['VALIDITY@0', 'valid', 'valid', 'VALIDITY@0', 'valid']);
    expect([at(short, 62, 0, true), at(short, 62, 1000, true)]).toEqual(['valid', 'VALIDITY_SEVERE@0']);
    expect([at(long, 90, 0), at(long, 90, 1000)]).toEqual(['valid', 'REVOCATION_UNKNOWN@0']);
  });

  test('it forgets the oldest verdicts once it is full', () => {
    const store = storeOf(root);
    const first = judge(store, [root]);
    for (let index = 0; index < 5000; index++) judge(store, [root], { policies: [`1.2.${index}`] });
    expect(judge(store, [root])).not.toBe(first);
  });
});
