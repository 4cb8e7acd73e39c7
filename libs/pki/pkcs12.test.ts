import { octetString, sequence } from './der-writer';
import { readPkcs12 } from './pkcs12';

const saltAndCount = sequence(octetString(Buffer.alloc(8)), Buffer.from('02047fffffff', 'hex'));

test.each([
  ['the MAC', saltAndCount],
  ['a bag', sequence(octetString(sequence(saltAndCount)))],
])('a count of iterations in %s that would take hours is refused', (_, part) => {
  expect(() => readPkcs12(sequence(Buffer.of(2, 1, 3), part), 'secret')).toThrow('1000000 iterations');
});
