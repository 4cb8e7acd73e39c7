import assert from 'node:assert/strict';
import { Duplex } from 'node:stream';
import { InputError } from '#libs/input';
import { readProxyHeader } from '#libs/listener/proxy-protocol';
import { BodyReader, joined } from '#services/client/proxy/http/body';
import { answerFraming, requestFraming } from '#services/client/proxy/http/framing';
import { answerReader, requestReader } from '#services/client/proxy/http/head';
import { Malformed } from '#services/client/proxy/http/lines';
import { answerToProgram, requestToOrigin } from '#services/client/proxy/http/rewrite';
import { FIRST_READERS } from '#services/client/proxy/socks';
import { Refused } from '#services/mix/exit/connector';
import { socksTunnel } from '#services/mix/exit/socks-tunnel';
import { concat, cut, hex, outcomeOf, surely, type Target } from '../target';

/** No SOCKS message is longer, so a reader that still waits is unbounded. */
const MAX_SOCKS_BYTES = 520;

function socksDialogue(chunks: Buffer[]) {
  let reader = FIRST_READERS[chunks[0]?.[0]];
  let bytes: Buffer = Buffer.alloc(0);
  const replies = [];
  for (let index = 0; reader !== undefined && index < chunks.length; index++) {
    bytes = concat(bytes, chunks[index]);
    for (let step; reader !== undefined && (step = reader(bytes));) {
      replies.push(step.reply);
      if (step.target)
        return { replies, target: step.target, rest: concat(step.rest, ...chunks.slice(index + 1)) };
      [reader, bytes] = [step.next, step.rest];
    }
    assert.ok(reader === undefined || bytes.length < MAX_SOCKS_BYTES);
  }
  return { replies };
}

function proxyHeaderIn(chunks: Buffer[]) {
  for (let count = 1; count <= chunks.length; count++) {
    const header = outcomeOf(() => readProxyHeader(concat(...chunks.slice(0, count))), InputError);
    if (typeof header === 'string') return header;
    if (header)
      return { source: header.source?.toString(), rest: concat(header.rest, ...chunks.slice(count)) };
  }
  return undefined;
}

/** What the destination is heard to say through an upstream proxy that sends these chunks, or why not. */
async function throughTunnel(chunks: Buffer[]) {
  const socket = new Duplex({
    readableHighWaterMark: 0,
    read: () => process.nextTick(() => socket.push(chunks.shift() ?? null)),
    write: (_chunk, _encoding, done) => done(),
  });
  try {
    await socksTunnel(socket as never, { user: 'user', password: 'word' }, { host: '192.0.2.1', port: 80 });
    return concat(...(await socket.toArray()));
  } catch (error) {
    if (error instanceof Refused || error.message === 'the connection ended in a header')
      return error.message;
    throw error;
  }
}

const TARGET = { address: { host: 'origin', port: 80 }, authority: 'origin', path: '/' };
const GET = { method: 'GET', target: '/', version: '1.1', fields: [] } as const;

/** What the HTTP proxy would send on of the first message in these pieces. Nothing if it is unfinished. */
export function readMessage(kind, pieces: Buffer[]) {
  const reader = kind === 'request' ? requestReader() : answerReader();
  const parts = [];
  let [head, body, rest] = [undefined, undefined, ''];
  for (let bytes of pieces) {
    if (head === undefined) ({ value: head, rest: bytes } = reader.take(bytes));
    if (head === undefined) continue;
    body ??= new BodyReader(kind, kind === 'request' ? requestFraming(head) : answerFraming(head, 'GET'));
    const step = body.take(bytes);
    parts.push(...step.value);
    rest += step.rest.toString('latin1');
  }
  if (body === undefined || !(body.isDone || body.framing === 'until-close')) return undefined;
  return {
    head: (kind === 'request' ? requestToOrigin(head, TARGET) : answerToProgram(head, GET)).toString(
      'latin1',
    ),
    body: joined(parts).toString('latin1'),
    content: joined(parts.filter(({ isContent }) => isContent)).toString('latin1'),
    rest,
  };
}

/** Cutting changes nothing, and what the proxy sends on is a message that it would send on unchanged. */
function checkHttpMessage(kind: 'request' | 'answer', data: Buffer) {
  const whole = outcomeOf(() => readMessage(kind, [data]), Malformed);
  assert.deepEqual(
    outcomeOf(() => readMessage(kind, cut(data)), Malformed),
    whole,
  );
  if (typeof whole !== 'object') return false;
  assert.doesNotMatch(whole.head, /\r(?!\n)|(?<!\r)\n|\n[ \t]|\nproxy-authorization:/i);
  const again = surely(() => readMessage(kind, [Buffer.from(whole.head + whole.body, 'latin1')]));
  assert.deepEqual(again, { ...whole, rest: '' });
  return true;
}

export const targets: Record<string, Target> = {
  'http-request': {
    seeds: () => [
      'GET http://a/?q=ä HTTP/1.1\r\nHost: b\r\nConnection: upgrade, x\r\nUpgrade: y\r\nX: 1\r\n\r\nrest',
      'PUT http://a/ HTTP/1.0\r\nProxy-Authorization: x\r\nContent-Length: 2\r\n\r\nhi',
      'POST http://a/ HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n2;a="b"\r\nhi\r\n0\r\nSum: 1\r\n\r\n',
    ],
    refusals: [],
    run: (data) => checkHttpMessage('request', data),
  },
  'http-answer': {
    seeds: () => [
      'HTTP/1.1 200 OK\nA : b\n c\nContent-Length: 2\nContent-Length: 2, 2\n\nhirest',
      'HTTP/1.1 200\r\nTransfer-Encoding: chunked\r\n\r\n2 \nhi\n0\r\nSum: 1\r\n\r\n',
      'HTTP/1.0 404 Not here\r\nConnection: keep-alive\r\n\r\nuntil the end',
    ],
    refusals: [],
    run: (data) => checkHttpMessage('answer', data),
  },
  socks: {
    seeds: () => [
      hex('050100 05010001 c0000201 0050 6869'),
      concat(hex('05020002 01 0175 0170 05010003 0b'), 'example.org', hex('01bb')),
      concat(hex('050100 05010004'), Buffer.alloc(16, 0x20), hex('0050')),
      hex('0401 0050 c0000201 7500'),
      concat(hex('0401 0050 00000001 00'), 'example.org\0GET'),
    ],
    refusals: [],
    run(data) {
      const whole = socksDialogue([data]);
      assert.deepEqual(socksDialogue(cut(data)), whole);
      return whole.target !== undefined;
    },
  },
  'socks-upstream': {
    seeds: () => [hex('0502 0100 05000001 00000000 0000 6869'), hex('0502 0100 05000003 0161 0000 6869')],
    refusals: [],
    async run(data) {
      const whole = await throughTunnel(data.length > 0 ? [data] : []);
      assert.deepEqual(await throughTunnel(cut(data)), whole);
      return typeof whole !== 'string';
    },
  },
  'proxy-header': {
    seeds: () => [
      'PROXY TCP4 192.0.2.1 192.0.2.2 1234 443\r\nrest',
      'PROXY TCP6 2001:db8::1 ::ffff:192.0.2.2 1234 443\r\n',
      'PROXY UNKNOWN\r\n',
      concat('\r\n\r\n\0\r\nQUIT\n', hex('2111 000c c0000201 c0000202 04d2 01bb'), 'rest'),
      concat('\r\n\r\n\0\r\nQUIT\n', hex('2121 0024'), Buffer.alloc(36, 0x20)),
    ],
    refusals: [],
    run(data) {
      const whole = proxyHeaderIn([data]);
      assert.deepEqual(proxyHeaderIn(cut(data)), whole);
      return typeof whole === 'object';
    },
  },
};
