import fc from 'fast-check';
import { InputError } from '#libs/input';
import { readProxyHeader } from './proxy-protocol';

const V2 = '0d0a0d0a000d0a515549540a';
const headers = [
  [Buffer.from('PROXY TCP4 198.51.100.7 203.0.113.1 40000 443\r\n'), '198.51.100.7'],
  [Buffer.from('PROXY TCP6 2001:db8::7 2001:db8::1 40000 443\r\n'), '2001:db8::7'],
  [Buffer.from('PROXY UNKNOWN\r\n'), undefined],
  [Buffer.from(`${V2}2111000cc6336407cb0071019c4001bb`, 'hex'), '198.51.100.7'],
  [Buffer.from(`${V2}21110010c6336407cb0071019c4001bb04000100`, 'hex'), '198.51.100.7'],
  [Buffer.from(`${V2}21210024${'20010db8'.padEnd(31, '0')}7${'0'.repeat(32)}9c4001bb`, 'hex'), '2001:db8::7'],
  [Buffer.from(`${V2}20000000`, 'hex'), undefined],
] as const;

test.each(headers)(
  'header %# gives its source only when it is whole, and the rest back',
  (header, source) => {
    for (let length = 1; length < header.length; length++) {
      expect(readProxyHeader(header.subarray(0, length))).toBeUndefined();
    }
    const result = readProxyHeader(Buffer.concat([header, Buffer.from('rest')]));
    expect([result.source?.toString(), result.rest.toString()]).toEqual([source, 'rest']);
  },
);

test('a damaged header is read or refused, and is never waited for without end', () => {
  const damaged = fc.tuple(fc.constantFrom(...headers), fc.nat(), fc.nat(255));
  fc.assert(
    fc.property(damaged, ([[header], place, byte]) => {
      const bytes = Buffer.concat([header, Buffer.alloc(4096, 'x')]);
      bytes[place % header.length] = byte;
      let outcome;
      try {
        outcome = readProxyHeader(bytes);
      } catch (error) {
        return error instanceof InputError;
      }
      return outcome !== undefined;
    }),
    { numRuns: 2000 },
  );
});
