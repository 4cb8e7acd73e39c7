import assert from 'node:assert/strict';
import { Envelope } from '#gen/mixcascade/bus/v1/event';
import { Announcement } from '#gen/mixcascade/directory/v1/announcement';
import { SignedCascade, SignedDocument } from '#gen/mixcascade/directory/v1/statement';
import { Bus } from '#libs/bus';
import { exportEntries, importEntries } from '#libs/database';
import { assembleCascade, formatDescriptor, VerificationError, verifyCascade } from '#libs/descriptor';
import { parseDescriptor } from '#libs/descriptor/descriptor-file';
import { assembleAnnouncement, readAnnouncement } from '#libs/infoservice-client';
import { readListFile, writeListFile } from '#libs/infoservice-client/list-file';
import { InputError } from '#libs/input';
import { readCertificates } from '#libs/pki/formats';
import { TrustStore } from '#libs/pki/trust';
import { concat, jsonSample, sample, surely, type Target, withFile } from '../target';

const { root, validAt, cascadeId } = jsonSample('protocol-1.json').descriptor;
const trust = new TrustStore([{ certificate: readCertificates(Buffer.from(root))[0], documentClass: 'mix' }]);
const genuine = parseDescriptor(sample('descriptor-1.json').toString());
const { takenAtMs } = jsonSample('infoservice/redis.json');
const announced = SignedDocument.decode(
  Buffer.from(jsonSample('infoservice/cache.json').announcements[0], 'base64'),
);

/** An operator can sign anything, so the checks behind the signature get the input as if it were signed. */
const asIfSigned = (signed) => ({ signed, path: readCertificates(signed.certificates[0]) });
const signers = genuine.statements.map((statement) => asIfSigned(statement));
const announcers = readAnnouncement(announced).documents.map(({ signed }) => asIfSigned(signed));

async function entriesIn(text: string) {
  const entries: Buffer[] = [];
  const report = await importEntries(['cascades'], text, async (data) => entries.push(data) > 0);
  assert.equal(report.changed, entries.length);
  return entries;
}

const exportOf = (entries: Buffer[], format) =>
  exportEntries(
    { name: 'cascades', encode: ({ data }) => data },
    entries.map((data) => ({ id: 'a', version: 1, expiresAtMs: 1, data })),
    format,
  );

export const targets: Record<string, Target> = {
  'descriptor-files': {
    seeds: () => [sample('descriptor-1.json'), formatDescriptor({ statements: [] })],
    refusals: [InputError],
    run(data) {
      const signed = parseDescriptor(data.toString());
      assert.deepEqual(
        surely(() => parseDescriptor(formatDescriptor(signed))),
        signed,
      );
    },
  },
  descriptors: {
    seeds: () => [SignedCascade.encode(genuine).finish()],
    refusals: [VerificationError],
    run(data) {
      let signed;
      try {
        signed = SignedCascade.decode(data);
      } catch {
        return false;
      }
      assert.equal(verifyCascade(signed, trust, Date.parse(validAt)).id, cascadeId);
      const bodiesOf = ({ statements }) => statements.map(({ body }) => body);
      return assert.deepEqual(bodiesOf(signed), bodiesOf(genuine));
    },
  },
  statements: {
    seeds: () => genuine.statements.map(({ body }, index) => concat(Buffer.of(index), body)),
    refusals: [VerificationError],
    run(data) {
      const documents = signers.map(({ signed, path }, index) => ({
        signed: index === data[0] % signers.length ? { ...signed, body: data.subarray(1) } : signed,
        path,
      }));
      const { id, expiresAt, entryAddresses } = assembleCascade(documents, Date.parse(validAt));
      assert.equal(id, cascadeId);
      assert.ok(expiresAt > Date.parse(validAt) && entryAddresses.length > 0);
    },
  },
  announcements: {
    seeds() {
      const { cascade, issuedAtMs, certificatesDigest } = Announcement.decode(announced.body);
      const frame = { issuedAtMs, expiresAtMs: issuedAtMs + 1000, certificatesDigest };
      return [
        { cascade },
        { mix: cascade.statements[0] },
        { exitAddresses: { addresses: ['192.0.2.1'] } },
        { infoservice: { addresses: ['example.org:443'] } },
        { status: { cascadeId, recent: [{}] } },
      ].map((subject) => Announcement.encode(Announcement.create({ ...frame, ...subject })).finish());
    },
    refusals: [VerificationError],
    run(body) {
      const claimed = readAnnouncement({ ...announced, body });
      const documents = claimed.documents.map(({ signed }, index) => ({
        signed,
        path: announcers[index % announcers.length].path,
      }));
      const { id, expiresAtMs } = assembleAnnouncement(claimed, documents, takenAtMs);
      assert.match(id, /^[0-9a-f]{64}$/);
      assert.ok(expiresAtMs <= claimed.body.expiresAtMs);
    },
  },
  'cascade-lists': {
    seeds: () => [sample('infoservice/cache.json')],
    refusals: [InputError],
    run: (data) =>
      withFile(data, async (path) => {
        const list = await readListFile(path);
        await writeListFile(path, list);
        assert.deepEqual(await readListFile(path).catch(String), list);
      }),
  },
  imports: {
    seeds: () => [
      sample('infoservice/export.xml'),
      ...['json', 'xml'].map((format) => exportOf([Buffer.from('one'), Buffer.from('two')], format)),
    ],
    refusals: [InputError],
    async run(data) {
      const entries = (await entriesIn(data.toString())).filter(({ length }) => length > 0);
      for (const format of ['json', 'xml']) {
        assert.deepEqual(await entriesIn(exportOf(entries, format)).catch(String), entries);
      }
    },
  },
  // Several messages, each after a byte with its length.
  'bus-events': {
    seeds() {
      const head = { formatVersion: 1, installation: 'a', sender: 'b', sequence: 1, kind: 'c', partCount: 2 };
      const parts = [0, 1].map((part) =>
        Envelope.encode({ ...head, part, payload: Buffer.from('x') }).finish(),
      );
      return [concat(...parts.flatMap((part) => [Buffer.of(part.length), part]))];
    },
    refusals: [],
    run(data) {
      let hear;
      const events: Buffer[] = [];
      const bus = new Bus('a', ({ onMessage }) => (hear = onMessage));
      bus.subscribe('c', { onEvent: (payload) => events.push(payload), onGap() {} });
      for (let at = 0; at < data.length; at += 1 + data[at]) hear(data.subarray(at + 1, at + 1 + data[at]));
      // No part is delivered twice.
      assert.ok(concat(...events).length <= data.length);
      return events.length > 0;
    },
  },
};
