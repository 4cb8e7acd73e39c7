import { CascadeList } from '#gen/mixcascade/forwarding/v1/forwarder';
import { descriptorOf } from '#tests/support/directory';
import { TestPki } from '#tests/support/pki';
import { decodeCascadeList } from './cascade-list';
import { MAX_CASCADE_LIST_BYTES } from './protocol';

const listOf = (cascade) => Buffer.from(CascadeList.encode({ cascades: [cascade] }).finish());
const filledWith = (part) =>
  Buffer.alloc(MAX_CASCADE_LIST_BYTES - (MAX_CASCADE_LIST_BYTES % part.length), part);
const emptyStatements = (count) =>
  listOf(CascadeList.create({ cascades: [{ statements: Array(count).fill({}) }] }).cascades[0]);

test('the longest list of real cascades is read, past a field of a later version', () => {
  const pki = new TestPki();
  const signed = descriptorOf([pki.leaf('mix'), pki.leaf('mix')]);
  const part = Buffer.concat([listOf(signed), Buffer.of(0x10, 1)]);
  const cascades = decodeCascadeList(filledWith(part));
  expect(cascades).toHaveLength(Math.floor(MAX_CASCADE_LIST_BYTES / part.length));
  expect(cascades.at(-1)).toEqual(signed);
});

test.each([
  ['empty cascades', () => filledWith(emptyStatements(0)), 'too many parts'],
  ['cascades of empty statements', () => filledWith(emptyStatements(20_000)), 'too many parts'],
  ['one huge cascade', () => emptyStatements(40_000), 'too large'],
])('a list of %s is refused', (_, list, cause) => {
  expect(() => decodeCascadeList(list())).toThrow(cause);
});
