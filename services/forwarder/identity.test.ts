import { X509Certificate } from 'node:crypto';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Cleanup } from '#tests/support/processes';
import { loadIdentity } from './identity';

const SAMPLE = join(__dirname, '../../tests/formats/forwarder-identity-1.json');
const cleanup = new Cleanup();
afterEach(() => cleanup.run());

test('an identity is made once, for its owner alone, and its certificate names nothing', async () => {
  const file = join(cleanup.folder(), 'new/forwarder.json');
  const identity = await loadIdentity(file);
  expect(await loadIdentity(file)).toEqual(identity);
  expect(statSync(file).mode & 0o777).toBe(0o600);
  const certificate = new X509Certificate(identity.certificate);
  expect(certificate.verify(certificate.publicKey)).toBe(true);
  expect(certificate.subject).toBe('CN=localhost');
  expect(certificate.raw.toString('latin1')).not.toMatch(/mix|forward/i);
});

test('version 1 stays readable, also as a Windows editor saves it', async () => {
  const file = join(cleanup.folder(), 'forwarder.json');
  writeFileSync(file, `\ufeff${readFileSync(SAMPLE, 'utf8').replaceAll('\n', '\r\n')}`, 'utf16le');
  expect((await loadIdentity(file)).pin.toString('hex')).toBe(
    '9548dbea28fb8b1f950d81e152076c8124d76b8ca1fdd4d3bf8e851e6cdd1cb9',
  );
});

test('a damaged file is named, not quoted and not replaced', async () => {
  const [file, half] = [join(cleanup.folder(), 'forwarder.json'), readFileSync(SAMPLE, 'utf8').slice(0, 600)];
  writeFileSync(file, half);
  await expect(loadIdentity(file)).rejects.toThrow(/^\S+ is not a forwarder's identity; delete it[a-z, ]+$/);
  expect(readFileSync(file, 'utf8')).toBe(half);
});
