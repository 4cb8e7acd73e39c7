import fc from 'fast-check';
import { FIRST_READERS } from './socks';

/** Plays the bytes to the readers in pieces of `size`. */
function play(input, size = Infinity) {
  const outcome = { replies: '', target: undefined, rest: undefined, held: 0 };
  let reader = FIRST_READERS[input[0]];
  let [bytes, at] = [Buffer.alloc(0), 0];
  while (reader !== undefined) {
    const step = reader(bytes);
    if (step === undefined) {
      outcome.held = Math.max(outcome.held, bytes.length);
      if (at >= input.length) break;
      bytes = Buffer.concat([bytes, input.subarray(at, (at += size))]);
      continue;
    }
    outcome.replies += step.reply?.toString('hex') ?? '';
    outcome.target = step.target;
    outcome.rest = step.target && Buffer.concat([step.rest, input.subarray(at)]).toString('hex');
    [reader, bytes] = [step.next, step.rest];
  }
  return outcome;
}

test('any request gives its target and its payload, however it is cut', () => {
  const counted = (text) => [Buffer.byteLength(text), ...Buffer.from(text)];
  const word = fc.stringMatching(/^[a-z]{0,40}$/);
  fc.assert(
    fc.property(
      fc.domain(),
      fc.nat(65_535),
      word,
      fc.nat(2),
      fc.integer({ min: 1, max: 30 }),
      (host, port, name, form, size) => {
        const portBytes = [port >> 8, port & 0xff];
        const request = [5, 1, 0, 3, ...counted(host), ...portBytes];
        const handshake = [
          [5, 1, 0, ...request],
          [5, 2, 0, 2, 1, ...counted(name), ...counted(name), ...request],
          [4, 1, ...portBytes, 0, 0, 0, 1, ...Buffer.from(`${name}\0${host}\0`)],
        ][form];
        expect(play(Buffer.of(...handshake, 0, 5, 255), size)).toMatchObject({
          target: { host, port },
          rest: '0005ff',
        });
      },
    ),
  );
});

test.each([
  ['an IPv4 target', '050100 05010001 c0000207 0050', { target: { host: '192.0.2.7', port: 80 } }],
  ['an IPv6 target', `050100 05010004 ${'0'.repeat(31)}1 0050`, { target: { host: '::1', port: 80 } }],
  ['plain SOCKS4', '0401 0050 c0000207 00', { target: { host: '192.0.2.7', port: 80 } }],
  ['no usable method', '050101', { replies: '05ff' }],
  ['BIND', '050100 05020001 c0000207 0050', { replies: '050005070001000000000000', target: undefined }],
  ['UDP', '050100 05030001 c0000207 0050', { replies: '050005070001000000000000', target: undefined }],
  ['an unknown address type', '050100 05010009', { replies: '050005080001000000000000' }],
  ['an endless SOCKS4 name', `0401 0050 00000001 00 ${'61'.repeat(600)}`, { replies: '005b000000000000' }],
])('%s', (_, hex, expected) => {
  expect(play(Buffer.from(hex.replaceAll(' ', ''), 'hex'))).toMatchObject(expected);
});

test('any bytes give the same outcome whole and one by one, and little is held', () => {
  const byte = fc.oneof(fc.nat(5), fc.nat(5), fc.nat(255));
  fc.assert(
    fc.property(fc.constantFrom(4, 5), fc.array(byte, { maxLength: 700, size: 'large' }), (version, rest) => {
      const input = Buffer.of(version, ...rest);
      const { held, ...slowly } = play(input, 1);
      expect(play(input)).toMatchObject(slowly);
      expect(held).toBeLessThan(520);
    }),
    { numRuns: 1000 },
  );
});
