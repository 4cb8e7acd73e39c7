import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { zipSync } from 'fflate';
import { certificatesToPem, crlToPem, loadIdentity, privateKeyToPem, watchIdentity } from '#libs/pki/formats';
import { entry, make, makeCa, makeCrl, outcome } from '#tests/support/certificates';
import { TestPki, writeIdentity } from '#tests/support/pki';
import { Cleanup, eventually } from '#tests/support/processes';
import { loadTrustStore, watchTrustStore } from './trust-store';

const cleanup = new Cleanup();
afterEach(() => cleanup.run());

const [a, b, c] = ['A', 'B', 'C'].map((name) => makeCa(name));
const leaf = make('leaf', a);
const crl = makeCrl(a, [entry(leaf)]);
const namesIn = (store, documentClass = undefined) =>
  store.roots(documentClass).map(({ subject }) => subject.commonName);

function folderOf(files, folder = cleanup.folder()) {
  for (const [name, content] of Object.entries<string | Uint8Array>(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

const fileOf = (content) => join(folderOf({ file: content }), 'file');

const LAYOUT = {
  'Mix/deep/a.cer': a.der,
  'infoservice/b': Buffer.from(certificatesToPem([b]) + crlToPem(crl)),
  'other/mix/c.txt': c.der,
  'stray.key': Buffer.from(privateKeyToPem(a.privateKey)),
  'README.md': Buffer.from('Our roots.'),
  '.DS_Store': Buffer.of(1),
};

test('one path needs no list', async () => {
  expect(namesIn(await loadTrustStore(fileOf(a.der)))).toEqual(['A']);
});

test.each([
  ['a folder', () => folderOf(LAYOUT)],
  ['a ZIP', () => fileOf(zipSync(LAYOUT))],
  ['a ZIP of a folder', () => fileOf(zipSync({ trust: LAYOUT, __MACOSX: { x: Buffer.of(1) } }))],
  ['a ZIP in a folder', () => folderOf({ 'trust.zip': zipSync(LAYOUT) })],
])('%s has a subfolder for each class', async (_name, source) => {
  const store = await loadTrustStore([source()]);
  expect([
    namesIn(store, 'mix'),
    namesIn(store, 'infoservice'),
    namesIn(store),
    namesIn(store, 'terms'),
  ]).toEqual([['A'], ['B'], ['C'], []]);
  expect(outcome(store, [leaf], { documentClass: 'mix' })).toBe('REVOCATION@0');
});

test('the first source of a name wins, and files that are named directly all count', async () => {
  const [first, second] = [
    folderOf({ 'root.crt': a.der }),
    fileOf(zipSync({ 'root.crt': b.der, 'more.crt': c.der })),
  ];
  expect(namesIn(await loadTrustStore([first, second]))).toEqual(['A', 'C']);
  expect(namesIn(await loadTrustStore([second, first]))).toEqual(['B', 'C']);
  expect(namesIn(await loadTrustStore([fileOf(a.der), fileOf(b.der)]))).toEqual(['A', 'B']);
});

test("a name's later source gives no roots, but its CRLs count", async () => {
  const first = folderOf({ 'root.crt': a.der, 'list.crl': makeCrl(b).der });
  const store = await loadTrustStore([first, folderOf({ 'list.crl': crl.der })]);
  expect(outcome(store, [leaf])).toBe('REVOCATION@0');
});

test('nothing escapes its root, and a loop of links ends', async () => {
  const folder = folderOf({ 'sub/a.crt': a.der });
  symlinkSync('..', join(folder, 'sub/loop'));
  expect(namesIn(await loadTrustStore([folder]))).toEqual(['A']);
  symlinkSync(fileOf(b.der), join(folder, 'b.crt'));
  await expect(loadTrustStore([folder])).rejects.toThrow(/b\.crt is a link that leads out/);
  for (const name of ['../b.crt', '/b.crt', 'mix\\..\\..\\b.crt']) {
    await expect(loadTrustStore([fileOf(zipSync({ [name]: b.der }))])).rejects.toThrow(/path: .*b\.crt/);
  }
});

test('oversized entries are cut off, whatever size they claim', async () => {
  const zip = Buffer.from(zipSync({ 'big.crt': new Uint8Array(17 * 1024 * 1024) }));
  await expect(loadTrustStore([fileOf(zip)])).rejects.toThrow(/big\.crt: it is larger than the limit/);
  zip.writeUInt32LE(100, zip.lastIndexOf('PK\x01\x02') + 24);
  await expect(loadTrustStore([fileOf(zip)])).rejects.toThrow(/big\.crt: too many bytes/);
  await expect(loadTrustStore(['/dev/zero'])).rejects.toThrow(/larger than the limit/);
});

test('an empty, missing or broken source is named', async () => {
  await expect(loadTrustStore([cleanup.folder()])).rejects.toThrow(/there is no certificate in/);
  await expect(loadTrustStore(['no-such-store'])).rejects.toThrow(/no-such-store: no such file/);
  await expect(loadTrustStore([folderOf({ 'a.crt': a.der, 'a.crl': '' })])).rejects.toThrow(
    /a\.crl: it is empty/,
  );
  await expect(loadTrustStore([fileOf(zipSync({ 'x.crl': crl.der.subarray(0, 50) }))])).rejects.toThrow(
    /x\.crl/,
  );
});

test("it follows Kubernetes' symlink swap, and keeps the last good store", async () => {
  const folder = cleanup.folder();
  let generation = 0;
  const publish = (files) => {
    folderOf(files, join(folder, `..2030_${++generation}`));
    symlinkSync(`..2030_${generation}`, join(folder, '..data_tmp'));
    renameSync(join(folder, '..data_tmp'), join(folder, '..data'));
    rmSync(join(folder, `..2030_${generation - 1}`), { recursive: true, force: true });
  };
  publish({ 'mix/a.crt': a.der });
  symlinkSync('..data/mix', join(folder, 'mix'));
  const [onChange, onError] = [jest.fn(), jest.fn()];
  const store = await watchTrustStore([folder], { onChange, onError, intervalMs: 10 });
  cleanup.add(store.close);
  const verdict = () => outcome(store.current, [leaf], { documentClass: 'mix' });
  expect([verdict(), namesIn(store.current, 'mix'), namesIn(store.current)]).toEqual(['valid', ['A'], []]);

  publish({ 'mix/a.crt': a.der, 'mix/a.crl': crl.der });
  await eventually(() => verdict() === 'REVOCATION@0');
  expect(store.current.crls).toHaveLength(1);
  expect(onChange).toHaveBeenLastCalledWith(store.current);

  publish({ 'mix/a.crt': a.der, 'mix/a.crl': crl.der.subarray(0, 50) });
  await eventually(() =>
    onError.mock.calls.some(([error]) => /mix\/a\.crl: it is cut short/.test(error.message)),
  );
  expect(verdict()).toBe('REVOCATION@0');

  publish({ 'mix/b.crt': b.der });
  await eventually(() => namesIn(store.current, 'mix')[0] === 'B');
});

test('an identity is put in order, must match its key, and is replaced only as a whole', async () => {
  const [pki, folder] = [new TestPki(), cleanup.folder()];
  const [first, second] = [pki.leaf('mix'), pki.leaf('mix')];
  const { key, cert } = writeIdentity(folder, 'mix', first);
  const fingerprints = ({ certificates }) => certificates.map(({ fingerprint }) => fingerprint);
  writeFileSync(
    cert,
    certificatesToPem([...pki.root('mix').certificates, a, ...first.certificates.toReversed()]),
  );
  expect(fingerprints(await loadIdentity(key, cert))).toEqual(fingerprints(first));

  const onError = jest.fn();
  const identity = await watchIdentity(key, cert, { onError, intervalMs: 10 });
  cleanup.add(identity.close);
  writeFileSync(key, privateKeyToPem(second.privateKey));
  await eventually(() =>
    onError.mock.calls.some(([error]) => /no certificate for the key/.test(error.message)),
  );
  expect(identity.current.privateKey.equals(first.privateKey)).toBe(true);
  writeIdentity(folder, 'mix', second);
  await eventually(() => identity.current.privateKey.equals(second.privateKey));
});

test('a store that is mended by undoing the damage is reported as good again', async () => {
  const folder = folderOf({ 'a.crt': a.der });
  const [onChange, onError] = [jest.fn(), jest.fn()];
  cleanup.add((await watchTrustStore([folder], { onChange, onError, intervalMs: 10 })).close);
  symlinkSync('nowhere', join(folder, 'dangling.crl'));
  await eventually(() => onError.mock.calls.length > 0);
  rmSync(join(folder, 'dangling.crl'));
  await eventually(() => onChange.mock.calls.length > 0);
  expect(onError.mock.calls).toEqual([
    [expect.objectContaining({ message: expect.stringMatching(/dangling/) })],
  ]);
});
