import fc from 'fast-check';
import { readMessage } from '#tests/fuzz/targets/proxies';
import { MAX_HEAD_BYTES } from './head';
import { Malformed, TooLarge } from './lines';

const START = { request: 'POST http://origin/ HTTP/1.1', answer: 'HTTP/1.1 200 OK' };
const bytesOf = (text) => Buffer.from(text, 'latin1');
const anyText = fc.uint8Array({ maxLength: 40 }).map((bytes) => Buffer.from(bytes).toString('latin1'));
const field = anyText.map((value) => `X-Any:${value.replace(/[\0\r\n]/g, '')}\r\n`);

const message = fc
  .record({
    kind: fc.constantFrom('request', 'answer'),
    fields: fc.array(field, { maxLength: 3 }).map((lines) => lines.join('')),
    chunks: fc.array(anyText.filter(Boolean), { maxLength: 4 }),
    extension: fc.constantFrom('', ';a', ' ; a = "b\\";"'),
    isChunked: fc.boolean(),
    rest: anyText,
  })
  .map(({ kind, fields, chunks, extension, isChunked, rest }) => {
    const content = chunks.join('');
    const framed = chunks.map((chunk) => `${chunk.length.toString(16)}${extension}\r\n${chunk}\r\n`);
    const body = isChunked ? `${framed.join('')}0\r\n${fields}\r\n` : content;
    const framing = isChunked ? 'Transfer-Encoding: chunked' : `Content-Length: ${content.length}`;
    const lines = `\r\nHost: origin\r\n${fields}${framing}\r\n\r\n`;
    const head = START[kind].replace('http://origin', '') + lines;
    return { kind, text: START[kind] + lines + body + rest, expected: { head, body, content, rest } };
  });

const places = fc.array(fc.nat(), { maxLength: 20 });
function cutAt(text, numbers) {
  const ends = [...numbers.map((number) => number % text.length), text.length].sort((a, b) => a - b);
  return ends.map((end, index) => bytesOf(text.slice(ends[index - 1] ?? 0, end)));
}

function outcome(kind, pieces) {
  try {
    return readMessage(kind, pieces);
  } catch (error) {
    if (error instanceof Malformed) return error.message;
    throw error;
  }
}

test('a valid message goes on as it came, however it is cut', () => {
  fc.assert(
    fc.property(message, places, ({ kind, text, expected }, numbers) => {
      expect(readMessage(kind, cutAt(text, numbers))).toEqual(expected);
    }),
    { numRuns: 500 },
  );
});

test('a damaged message has one outcome, however it is cut', () => {
  const insert = fc.constantFrom('', '\r', '\n', '\r\n', ' ', '\0', ':', '0', '\r\nContent-Length: 3\r\n');
  const damage = fc.array(fc.tuple(fc.nat(), fc.nat(2), insert), { minLength: 1, maxLength: 3 });
  fc.assert(
    fc.property(message, damage, places, ({ kind, text }, edits, numbers) => {
      for (const [number, count, inserted] of edits) {
        const place = number % text.length;
        text = text.slice(0, place) + inserted + text.slice(place + count);
      }
      const whole = outcome(kind, [bytesOf(text)]);
      expect(outcome(kind, cutAt(text, numbers))).toEqual(whole);
      expect(outcome(kind, [...text].map(bytesOf))).toEqual(whole);
    }),
    { numRuns: 1000 },
  );
});

test.each(['request', 'answer'])('the head of an HTTP %s may fill the limit, and no more', (kind) => {
  const headOf = (length) => `${`${START[kind]}\r\nX: a`.padEnd(length - 5)}b\r\n\r\n`;
  expect(readMessage(kind, cutAt(headOf(MAX_HEAD_BYTES), [9, 70_000]))).toBeDefined();
  expect(() => readMessage(kind, cutAt(headOf(MAX_HEAD_BYTES + 1), [9, 70_000]))).toThrow(TooLarge);
});

test.each([
  ['empty lines before a request', '\r\n'.repeat(MAX_HEAD_BYTES)],
  ['a chunk line', `${START.request}\r\nTransfer-Encoding: chunked\r\n\r\n1;${'a'.repeat(4096)}`],
  ['a trailer', `${START.request}\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n${'a: 1\r\n'.repeat(50_000)}`],
])('there is a bound on %s', (_name, text) => {
  expect(() => readMessage('request', [bytesOf(text)])).toThrow(TooLarge);
});
