import { constructed, primitive } from '#libs/pki/der';
import * as der from '#libs/pki/der/writer';
import { generateKey } from '#libs/pki/issuing';
import { encodeCrlEntry, extension, signatureWith } from '#libs/pki/issuing/encode';
import { cachedCrl, ExtensionId, KeyUsage, REASON_CODES } from '#libs/pki/x509';
import {
  critical,
  day,
  entry,
  judge,
  make,
  makeCa,
  makeCrl,
  names,
  outcome,
} from '#tests/support/certificates';

const root = makeCa('Root');
const ca = makeCa('CA', root);
const leaf = make('leaf', ca);
const rootCrl = makeCrl(root);
const [HOLD, REMOVE] = [REASON_CODES['certificate-hold'], REASON_CODES['remove-from-crl']];
const UNKNOWN = 'REVOCATION_UNKNOWN@0';
const REVOKED = 'REVOCATION@0';

const flag = (tag) => der.tagged(primitive(tag), Buffer.of(0xff));
const pointName = (uri) => der.tagged(constructed(0), der.tagged(constructed(0), names.uri(uri)));
const scope = (...fields) => ({
  extensions: [critical(ExtensionId.issuingDistributionPoint, der.sequence(...fields))],
});
const point = (...fields) => ({
  extensions: [extension(ExtensionId.crlDistributionPoints, der.sequence(der.sequence(...fields)))],
});
const delta = (base, number) => ({
  number,
  extensions: [critical(ExtensionId.deltaCrlIndicator, der.integer(base))],
});
const reasons = (mask) => scope(der.flags(mask, primitive(3)));

/** The outcomes with `if-available` and with `require`. */
const outcomes = (crls, path = [leaf, ca]) =>
  (['if-available', 'require'] as const).map((revocation) =>
    outcome(root, path, { crls: [rootCrl, ...crls], revocation }),
  );

test.each([
  ['no CRL', [], ['valid', UNKNOWN]],
  ['an empty CRL', [makeCrl(ca)], ['valid', 'valid']],
  ['a listing', [makeCrl(ca, [entry(leaf)])], [REVOKED, REVOKED]],
  ['a CRL that ran out', [makeCrl(ca, [], { from: -9, until: -1 })], [UNKNOWN, UNKNOWN]],
  ['a listing that ran out', [makeCrl(ca, [entry(leaf)], { from: -4, until: -1 })], [REVOKED, REVOKED]],
  [
    'a lapsed and a current CRL',
    [makeCrl(ca, [], { from: -9, until: -1 }), makeCrl(ca, [], { number: 2 })],
    ['valid', 'valid'],
  ],
  ['a later CRL of an earlier revocation', [makeCrl(ca, [entry(leaf)], { from: 1 })], [REVOKED, REVOKED]],
  [
    'a later revocation',
    [makeCrl(ca, [encodeCrlEntry(leaf.serialNumber, day(1), 0)], { from: 1 })],
    ['valid', UNKNOWN],
  ],
  [
    'a forged listing',
    [makeCrl(ca, [entry(leaf)], { signature: signatureWith(generateKey()) })],
    [UNKNOWN, UNKNOWN],
  ],
  [
    'a forgery beside a good CRL',
    [makeCrl(makeCa('CA'), [entry(leaf)], { number: 9 }), makeCrl(ca)],
    ['valid', 'valid'],
  ],
  [
    'a newer CRL that forgot it',
    [makeCrl(ca, [entry(leaf)]), makeCrl(ca, [], { number: 2 })],
    [REVOKED, REVOKED],
  ],
  ['a hold', [makeCrl(ca), makeCrl(ca, [entry(leaf, HOLD)], { number: 2 })], [REVOKED, REVOKED]],
  ['a lifted hold', [makeCrl(ca, [entry(leaf, HOLD)]), makeCrl(ca, [], { number: 2 })], ['valid', 'valid']],
  ['a delta that lists it', [makeCrl(ca), makeCrl(ca, [entry(leaf)], delta(1, 2))], [REVOKED, REVOKED]],
  [
    'a delta that lifts a hold',
    [makeCrl(ca, [entry(leaf, HOLD)]), makeCrl(ca, [entry(leaf, REMOVE)], delta(1, 2))],
    ['valid', 'valid'],
  ],
  [
    'a delta for a later base',
    [makeCrl(ca, [entry(leaf, HOLD)]), makeCrl(ca, [entry(leaf, REMOVE)], delta(2, 3))],
    [REVOKED, REVOKED],
  ],
  ['a delta alone', [makeCrl(ca, [], delta(1, 2))], [UNKNOWN, UNKNOWN]],
  [
    'an unknown critical extension',
    [makeCrl(ca, [], { extensions: [critical('1.2.3', der.NULL)] })],
    [UNKNOWN, UNKNOWN],
  ],
  ['one in an entry', [makeCrl(ca, [entry(ca, 0, critical('1.2.3', der.NULL))])], [UNKNOWN, UNKNOWN]],
  ['a CRL for CAs only', [makeCrl(ca, [entry(leaf)], scope(flag(2)))], ['valid', UNKNOWN]],
  ['some reasons', [makeCrl(ca, [], reasons(0x6))], ['valid', UNKNOWN]],
  [
    'all reasons in two parts',
    [makeCrl(ca, [], reasons(0x6)), makeCrl(ca, [], reasons(0x1f8))],
    ['valid', 'valid'],
  ],
  [
    'a padded serial number',
    [makeCrl(ca, [encodeCrlEntry(`0000${leaf.serialNumber}`, day(-1), 0)])],
    [REVOKED, REVOKED],
  ],
])('%s', (_name, crls, expected) => {
  expect(outcomes(crls)).toEqual(expected);
  expect(outcomes(crls.toReversed())).toEqual(expected);
  expect(outcome(root, [leaf, ca], { crls, revocation: 'off' })).toBe('valid');
});

test('the verdict gives the date and the reason, even for an expired certificate', () => {
  const expired = make('leaf', ca, { until: -1 });
  const { message } = judge(root, [expired, ca], { crls: [makeCrl(ca, [entry(expired, 1)])] });
  expect(message).toContain('was revoked on 2030-05-27T00:00:00Z (key-compromise)');
});

test("a revoked CA is the fault, not its leaf's lack of a CRL", () => {
  expect(outcomes([makeCrl(root, [entry(ca)], { number: 2 })])).toEqual(['REVOCATION@1', 'REVOCATION@1']);
});

test('a partitioned CRL speaks only for its distribution point', () => {
  const partitioned = make('leaf', ca, point(pointName('http://crl.example/1')));
  const at = (uri) => outcomes([makeCrl(ca, [], scope(pointName(uri)))], [partitioned, ca]);
  expect(at('http://crl.example/1')).toEqual(['valid', 'valid']);
  expect(at('http://crl.example/2')).toEqual(['valid', UNKNOWN]);
});

test('an indirect CRL counts where the certificate names its issuer', () => {
  const signer = make('Revoker', root, { usage: KeyUsage.cRLSign });
  const delegated = make(
    'leaf',
    ca,
    point(der.tagged(constructed(2), names.directory(signer.subject.encoded.bytes))),
  );
  const ofCa = critical(
    ExtensionId.certificateIssuer,
    der.sequence(names.directory(ca.subject.encoded.bytes)),
  );
  const listing = [makeCrl(signer, [entry(leaf, 0, ofCa), entry(delegated)], scope(flag(4)))];
  expect(outcomes(listing, [delegated, ca, signer])).toEqual([REVOKED, REVOKED]);
  expect(outcomes(listing, [leaf, ca, signer])).toEqual(['valid', UNKNOWN]);
  expect(outcomes([makeCrl(signer, [entry(delegated)], scope(flag(4)))], [delegated, ca, signer])).toEqual([
    'valid',
    'valid',
  ]);
  // Whoever presents the path must gain nothing by leaving the signer out.
  expect(outcomes(listing, [delegated, ca])).toEqual([UNKNOWN, UNKNOWN]);
});

test('a separate CRL key needs its usage and a valid path', () => {
  const signer = make('CA', root, { usage: KeyUsage.cRLSign });
  const unfit = make('CA', root, { usage: KeyUsage.digitalSignature });
  const withdrawn = makeCrl(root, [entry(signer)], { number: 2 });
  expect(outcomes([makeCrl(signer)], [leaf, ca, signer])).toEqual(['valid', 'valid']);
  expect(outcomes([makeCrl(unfit)], [leaf, ca, unfit])).toEqual([UNKNOWN, UNKNOWN]);
  expect(outcomes([makeCrl(signer), withdrawn], [leaf, ca, signer])).toEqual([UNKNOWN, UNKNOWN]);
});

test("one operator cannot sign CRLs in another's name", () => {
  const rival = makeCa('Rival', root);
  const impostor = make('CA', rival, { usage: KeyUsage.cRLSign });
  const path = [leaf, ca, rival, impostor];
  const crls = [makeCrl(rival), makeCrl(ca), makeCrl(impostor, [entry(leaf)], { number: 9 })];
  expect(outcomes(crls, path)).toEqual(['valid', 'valid']);
  expect(outcomes([makeCrl(rival), makeCrl(impostor)], path)[1]).toBe(UNKNOWN);
});

test('a CRL that comes again is not parsed again', () => {
  const { der: bytes } = makeCrl(ca, [entry(leaf)]);
  expect(cachedCrl(Buffer.from(bytes))).toBe(cachedCrl(Buffer.from(bytes)));
});

test('only the list of entries may be long', () => {
  const padding = extension('1.2.3', Buffer.alloc(65_536));
  expect(() => makeCrl(ca, [], { extensions: [padding] })).toThrow(/larger than 64 KiB/);
  expect(() => makeCrl(ca, [entry(leaf, 0, padding)])).toThrow(/larger than 64 KiB/);
});
