import fc from 'fast-check';
import { ExitPolicy, SignedCascade } from '#gen/mixcascade/directory/v1/statement';
import { InputError } from '#libs/input';
import { TestPki } from '#tests/support/pki';
import { signStatement, verifyCascade } from './cascade';
import { formatDescriptor, parseDescriptor } from './descriptor-file';
import { signDocument, VerificationError } from './document';

const pki = new TestPki();
const mixes = [1, 2, 3].map(() => pki.leaf('mix'));
const now = Date.now();

function describeCascade(changes = {}, identities = mixes) {
  const keyAt = (index) => identities[index]?.certificates[0].keyFingerprint ?? Buffer.alloc(0);
  const statements = identities.map((identity, index) =>
    signStatement(identity, {
      ...{
        cascadeName: 'Test',
        position: index + 1,
        length: identities.length,
        version: 1,
        expiresAtMs: now + 60_000,
      },
      ...{ previousKeyFingerprint: keyAt(index - 1), nextKeyFingerprint: keyAt(index + 1) },
      strategy: { name: 'timed', parameters: {} },
      entryAddresses: index === 0 ? ['mix.example.org:6544'] : [],
      exitPolicy: index === identities.length - 1 ? ExitPolicy.create() : undefined,
      ...changes[index + 1],
    }),
  );
  return { statements };
}
const verify = (signed) => verifyCascade(signed, pki.store(), now);
const good = describeCascade();
const [first, second, third] = good.statements;

test('a cascade keeps its id when its statements are renewed, and not when a key changes', () => {
  const { id, entryAddresses } = verify(good);
  expect(entryAddresses).toEqual([{ host: 'mix.example.org', port: 6544 }]);
  expect(verify(describeCascade({ 2: { version: 2 } })).id).toBe(id);
  expect(verify(describeCascade({}, mixes.with(1, pki.leaf('mix')))).id).not.toBe(id);
});

test.each([
  ['a mix left out', { statements: [first, third] }, 'mix 1 is refused: it is for position 1 of 3'],
  ['mixes swapped', { statements: [first, third, second] }, 'another next mix'],
  ['one mix', { statements: [first] }, '2 to 5 mixes'],
  [
    'a stranger in the middle',
    { statements: [first, describeCascade({}, mixes.with(1, pki.leaf('mix'))).statements[1], third] },
    'another next mix',
  ],
  ['one key twice', describeCascade({}, mixes.with(2, mixes[0])), 'that of an earlier mix'],
  [
    "an InfoService's certificate",
    describeCascade({}, mixes.with(1, pki.leaf('infoservice'))),
    'mix 2 is refused: its certificate',
  ],
  [
    'another root',
    describeCascade({}, mixes.with(2, new TestPki().leaf('mix'))),
    'mix 3 is refused: its certificate',
  ],
  [
    'another label',
    { statements: [signDocument(mixes[0], 'other', first.body), second, third] },
    'signature does not match',
  ],
  ['an expired statement', describeCascade({ 3: { expiresAtMs: now } }), 'it expired'],
  [
    'two strategies',
    describeCascade({ 2: { strategy: { name: 'pool', parameters: {} } } }),
    'another strategy',
  ],
  ['two names', describeCascade({ 2: { cascadeName: 'Other' } }), 'for the cascade "Other"'],
  ['no entry', describeCascade({ 1: { entryAddresses: [] } }), 'entry addresses'],
])('a descriptor with %s is refused', (_, signed, cause) => {
  expect(() => verify(signed)).toThrow(cause);
});

test('a flipped bit in any statement, signature or certificate is refused', () => {
  fc.assert(
    fc.property(fc.nat(11), fc.nat(), (part, bit) => {
      const copy = SignedCascade.decode(SignedCascade.encode(good).finish());
      const bytes = copy.statements.flatMap(({ body, signature, certificates }) => [
        body,
        signature,
        ...certificates,
      ])[part];
      bytes[(bit >> 3) % bytes.length] ^= 1 << (bit & 7);
      expect(() => verify(copy)).toThrow(VerificationError);
    }),
    { numRuns: 300 },
  );
});

test('a descriptor file is read back, and any other text is refused', () => {
  expect(parseDescriptor(formatDescriptor(good))).toEqual(good);
  const almost = fc
    .jsonValue()
    .map((statements) => JSON.stringify({ format: 'mixcascade-descriptor/1', statements: [statements] }));
  fc.assert(
    fc.property(
      fc.oneof(fc.string(), fc.json(), almost),
      (text) => void expect(() => parseDescriptor(text)).toThrow(InputError),
    ),
  );
});
