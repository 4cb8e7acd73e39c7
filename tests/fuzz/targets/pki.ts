import assert from 'node:assert/strict';
import { createPrivateKey } from 'node:crypto';
import { zipSync } from 'fflate';
import { asn1, pkcs12, pki as forge } from 'node-forge';
import * as api from '#gen/mixcascade/validation/v1/validation';
import { InputError } from '#libs/input';
import { constructed, Der, primitive, Tag } from '#libs/pki/der';
import * as der from '#libs/pki/der/writer';
import {
  certificatesToPem,
  crlToPem,
  detailsOf,
  privateKeyToPem,
  readPrivateKey,
  toPem,
  unpack,
  writeCertPathXml,
} from '#libs/pki/formats';
import { readCertPathXml } from '#libs/pki/formats/cert-path-xml';
import { readPkcs7 } from '#libs/pki/formats/pkcs7';
import { createRequest, readRequest } from '#libs/pki/issuing';
import { encodeSigned, extension, signatureWith } from '#libs/pki/issuing/encode';
import { readPkcs12 } from '#libs/pki/pkcs12';
import { loadTrustStore } from '#libs/pki/trust';
import { ExtensionId as Id, hostValue, parseCertificate, parseCrl, PurposeId } from '#libs/pki/x509';
import { CallError, judge as judgeRequest } from '#services/cert-validation/requests';
import { decode, encodeVerdict, VALIDATE_NESTING } from '#services/cert-validation/wire';
import {
  altNames,
  entry,
  judge,
  make,
  makeCa,
  makeCrl,
  names,
  NOW,
  storeOf,
} from '#tests/support/certificates';
import { concat, hex, jsonSample, sample, surely, type Target, withFile } from '../target';

/** The same in every run, so that a corpus stays of use. */
const [rootKey, caKey, leafKey] = [1, 2, 3].map((byte) =>
  createPrivateKey({
    key: concat(hex('302e020100300506032b657004220420'), Buffer.alloc(32, byte)),
    format: 'der',
    type: 'pkcs8',
  }),
);
const { sequence, tagged, oid } = der;
const policies = extension(
  Id.certificatePolicies,
  sequence(sequence(oid('1.2.3')), sequence(oid('2.5.29.32.0'))),
);
const point = tagged(constructed(0), tagged(constructed(0), names.uri('http://example.org/ca.crl')));
const subtrees = (tag, ...bases) => tagged(constructed(tag), ...bases.map((base) => sequence(base)));

const root = makeCa('Root', undefined, { privateKey: rootKey });
const ca = makeCa('CA', root, {
  privateKey: caKey,
  pathLength: 1,
  extensions: [
    policies,
    extension(Id.policyMappings, sequence(sequence(oid('1.2.3'), oid('1.2.4')))),
    extension(Id.policyConstraints, sequence(der.integer(0, primitive(0)))),
    extension(Id.inhibitAnyPolicy, der.integer(2)),
    extension(
      Id.nameConstraints,
      sequence(
        subtrees(0, names.dns('example.org'), names.email('example.org'), names.uri('.example.org')),
        subtrees(1, names.ip(10, 0, 0, 0, 255, 0, 0, 0), names.directory(root.subject.encoded.bytes)),
      ),
    ),
  ],
});
const leaf = make('leaf', ca, {
  privateKey: leafKey,
  usage: 1,
  extensions: [
    policies,
    altNames(
      names.dns('*.example.org'),
      names.email('a@example.org'),
      names.uri('https://a.example.org/'),
      names.ip(192, 0, 2, 1),
    ),
    extension(Id.extendedKeyUsage, sequence(oid(PurposeId.serverAuth))),
    extension(Id.crlDistributionPoints, sequence(sequence(point))),
  ],
});
const crl = makeCrl(ca, [entry(root, 1)], {
  extensions: [extension(Id.issuingDistributionPoint, sequence(point))],
});
const store = storeOf(root);
const rsa = jsonSample('forwarder-identity-1.json');
const rsaCertificate = unpack(Buffer.from(rsa.certificate)).certificates[0];

const SIGNED_DATA = oid('1.2.840.113549.1.7.2');
const signedData = [der.integer(1), tagged(constructed(0), leaf.der), tagged(constructed(1), crl.der)];
const bundles = [
  sequence(SIGNED_DATA, tagged(constructed(0), sequence(...signedData))),
  concat(hex('3080'), SIGNED_DATA, hex('a080 3080'), ...signedData, Buffer.alloc(6)),
];

/** Reads every value as its tag says, and writes it again. */
function rewritten(value: Der, depth = 0): Buffer {
  if ((value.tag & 0x20) !== 0 && depth < 32) {
    return der.taggedList(
      value.tag,
      [...value.each(value.tag)].map((child) => rewritten(child, depth + 1)),
    );
  }
  if (value.tag === Tag.oid) return oid(value.oid());
  if (value.tag === Tag.bitString) assert.ok(value.flags() <= 0xffff);
  if (value.tag === Tag.integer) assert.ok(value.content.toString('hex').endsWith(value.integerHex()));
  if (value.tag === Tag.utcTime || value.tag === Tag.generalizedTime) {
    const digits = new Date(value.time()).toISOString().replace(/\.000|[-:T]/g, '');
    assert.ok(digits.endsWith(value.content.toString('latin1')));
  }
  return tagged(value.tag, value.content);
}

export const targets: Record<string, Target> = {
  der: {
    seeds: () => [ca.der, crl.der, oid('2.999.1'), der.time(new Date('2060-02-29')), der.integer(128)],
    refusals: [InputError],
    run: (data) => assert.deepEqual(rewritten(Der.parse(data)), data),
  },
  certificates: {
    seeds: () => [
      root.der,
      ca.der,
      leaf.der,
      rsaCertificate,
      ...unpack(sample('pki/mix-1.crt')).certificates,
    ],
    refusals: [InputError],
    run(data) {
      const certificate = parseCertificate(data);
      const { summary, pem } = surely(() => detailsOf(certificate));
      assert.doesNotMatch(summary.subject + summary.issuer, /[\p{Cc}\p{Cf}]/u);
      assert.deepEqual(surely(() => unpack(Buffer.from(pem))).certificates, [data]);
      // The fuzzer has no key, so whatever it makes of a certificate is a forgery.
      if (surely(() => judge(store, [certificate, ca])).valid) {
        assert.ok([root, ca, leaf].some(({ key }) => key.id === certificate.key.id));
      }
    },
  },
  crls: {
    seeds: () => [crl.der, ...unpack(sample('pki/acme.crl')).crls],
    refusals: [InputError],
    run(data) {
      const read = parseCrl(data);
      assert.deepEqual(surely(() => unpack(Buffer.from(crlToPem(read)))).crls, [data]);
      assert.notEqual(surely(() => judge(store, [leaf, ca], { crls: [read] })).code, 'REVOCATION');
    },
  },
  // A byte of options, then the unsigned parts of a CA, a leaf and a CRL. They are signed here, so that the
  // input reaches the checks behind the signatures.
  paths: {
    seeds: () =>
      [0, 0x0e].map((flags) =>
        concat(Buffer.of(flags), ...[ca, leaf, crl].map(({ signed }) => signed.body.bytes)),
      ),
    refusals: [InputError],
    run(data) {
      let offset = 1;
      const [issuer, subject, list] = [rootKey, caKey, caKey].map((key) => {
        const body = Der.at(data, offset);
        offset = body.end;
        return { der: encodeSigned(body.bytes, signatureWith(key)) };
      });
      const has = (bit: number) => (data[0] & (1 << bit)) !== 0;
      const options = {
        crls: [parseCrl(list.der)],
        revocation: has(0) ? ('require' as const) : undefined,
        host: has(1) ? 'a.example.org' : undefined,
        extendedKeyUsage: has(2) ? 'serverAuth' : undefined,
        requireExplicitPolicy: has(3),
        inhibitPolicyMapping: has(4),
        inhibitAnyPolicy: has(5),
        policies: has(6) ? ['1.2.3'] : [],
      };
      const { valid, code, path } = surely(() => judge(store, [subject, issuer], options));
      assert.equal(valid, code === 'NONE');
      assert.equal(surely(() => judge(store, [subject, root, issuer, issuer], options)).valid, valid);
      if (!valid) return false;
      assert.deepEqual(path.at(-1).der, root.der);
      for (const [index, certificate] of path.entries()) {
        assert.ok(certificate.notBefore <= NOW && NOW <= certificate.notAfter);
        assert.equal(certificate.unknownCritical.length, 0);
        if (index > 0) assert.ok(certificate.basicConstraints.ca);
      }
      return true;
    },
  },
  // PEM, and every other form in which certificates and CRLs are recognised.
  pem: {
    seeds: () => [
      certificatesToPem([root]) + crlToPem(crl) + privateKeyToPem(leafKey),
      Buffer.from(`\ufeff${certificatesToPem([root])}`, 'utf16le'),
      JSON.stringify(certificatesToPem([root])),
      Buffer.from(certificatesToPem([root])).toString('base64'),
      concat(root.der, crl.der),
      toPem('PKCS7', bundles[0]),
    ],
    refusals: [InputError],
    run(data) {
      const { certificates, crls } = unpack(data);
      assert.ok(concat(...certificates, ...crls).length <= data.length);
    },
  },
  pkcs7: {
    seeds: () => bundles,
    refusals: [InputError],
    run(data) {
      const found: Buffer[] = [];
      const end = readPkcs7(data, 0, (member) => found.push(member));
      assert.ok(end <= data.length, 'it ends after its input');
      for (const member of found)
        assert.ok(data.subarray(0, end).includes(member), 'a member lies outside it');
    },
  },
  pkcs12: {
    seeds: () =>
      [true, false].map((useMac) => {
        const [key, certificate] = [
          forge.privateKeyFromPem(rsa.key),
          forge.certificateFromPem(rsa.certificate),
        ];
        const container = pkcs12.toPkcs12Asn1(key, certificate, useMac ? 'word' : null, { useMac, count: 1 });
        return Buffer.from(asn1.toDer(container).getBytes(), 'latin1');
      }),
    refusals: [InputError],
    run(data) {
      const { privateKey, certificates } = readPkcs12(data, 'word');
      assert.deepEqual([privateKey.type, certificates[0].publicKey.asymmetricKeyType], ['private', 'rsa']);
    },
  },
  'private-keys': {
    seeds: () => [privateKeyToPem(leafKey), leafKey.export({ type: 'pkcs8', format: 'der' }), rsa.key],
    refusals: [InputError],
    run(data) {
      const pem = privateKeyToPem(readPrivateKey(data));
      assert.equal(privateKeyToPem(surely(() => readPrivateKey(Buffer.from(pem)))), pem);
    },
  },
  'signing-requests': {
    seeds() {
      const request = createRequest(leafKey, { commonName: 'a', hosts: ['example.org', '2001:db8::1'] });
      return [request, toPem('CERTIFICATE REQUEST', request)];
    },
    refusals: [InputError],
    run(data) {
      const { commonName, hosts, key } = readRequest(data);
      assert.deepEqual([commonName, hosts, key.id], ['a', ['example.org', '2001:db8::1'], leaf.key.id]);
    },
  },
  'cert-path-xml': {
    seeds: () => [sample('pki/mix-1.xml'), writeCertPathXml([{ der: hex('3000') }], 'mix')],
    refusals: [InputError],
    run(data) {
      const path = readCertPathXml(data.toString());
      const xml = writeCertPathXml(
        path.certificates.map((bytes) => ({ der: bytes })),
        path.documentClass,
      );
      assert.deepEqual(
        surely(() => readCertPathXml(xml)),
        path,
      );
    },
  },
  'certificate-hosts': {
    seeds: () => ['*.Bücher.example.', '[2001:db8::1]', '::ffff:192.0.2.1', '192.0.2.1'],
    refusals: [InputError],
    run(data) {
      const { parse } = hostValue({ wildcard: true });
      const host = parse(data.toString());
      assert.equal(
        surely(() => parse(host)),
        host,
      );
    },
  },
  'trust-zips': {
    seeds: () =>
      ([0, 6] as const).map((level) =>
        zipSync({ 'trust/mix/root.crt': root.der, 'trust/ca.crl': crl.der, '.hidden': hex('00') }, { level }),
      ),
    refusals: [InputError],
    async run(data) {
      const loaded = await withFile(data, (path) => loadTrustStore([path]));
      const { valid, code } = surely(() => judge(loaded, [leaf, ca]));
      assert.equal(valid, code === 'NONE');
    },
  },
  'validation-requests': {
    seeds() {
      const options = {
        at: NOW,
        crls: [crl.der],
        roots: [root.der],
        host: 'a.example.org',
        policies: ['1.2.3'],
      };
      const request = api.ValidateRequest.create({ leaf: leaf.der, intermediates: [ca.der], options });
      return [api.ValidateRequest.encode(request).finish()];
    },
    refusals: [InputError, CallError],
    run(data) {
      const request = decode(api.ValidateRequest, data, VALIDATE_NESTING);
      const verdict = judgeRequest(request, { store, allowRequestRoots: true });
      const sent = api.ValidateResponse.decode(encodeVerdict(verdict)).verdict;
      assert.deepEqual([sent.valid, sent.path.length], [verdict.valid, verdict.path.length]);
      return verdict.valid;
    },
  },
};
