// The vectors were made from docs/protocol.md, without the product. This file never changes, so it asks the
// product only for what goes over the wire, which the values in between lead to.
import * as crypto from 'node:crypto';
import { setImmediate as settled } from 'node:timers/promises';
import { Broadcast, Offer } from '#gen/mixcascade/lockstep/v1/lockstep';
import {
  buildSetup,
  confirmationHash,
  History,
  Lane,
  Parts,
  requestFields,
  SLICE_LABEL,
  wrapCell,
} from '#libs/lockstep';
import vectors from './protocol-2.json';

const bytes = (text) => Buffer.from(text, 'hex');
const hex = (value) => Buffer.from(value).toString('hex');
const withBytes = (value) =>
  JSON.parse(JSON.stringify(value), (_, field) => (typeof field === 'string' ? bytes(field) : field));

function isSigned(rawKey, signed, signature) {
  const key = bytes(`302a300506032b6570032100${rawKey}`);
  return crypto.verify(null, signed, { key, format: 'der', type: 'spki' }, signature);
}

function takeOffer() {
  const { offer, mixes, members } = vectors;
  const verifiers = mixes.map(
    ({ mixKey }) =>
      (hash, signature) =>
        isSigned(mixKey, Buffer.concat([Buffer.from(`${SLICE_LABEL}\0`), hash]), signature),
  );
  const cascade = { id: bytes(offer.cascadeId), limits: { users: 2, topClass: 3 }, verifiers };
  const history = new History(cascade, offer.slice, Offer.create(withBytes(offer)));
  return { history, ...buildSetup(bytes(members[0].seed), bytes(members[0].memberKey), history) };
}

test('the offer gives history 0, and the seed the cells of round 0', () => {
  const { history, cell } = takeOffer();
  expect(hex(history.hash)).toBe(vectors.offer.history);
  expect(hex(cell)).toBe(vectors.lanes.map(({ hops }) => hops[0].cell).join(''));
});

test('broadcast 0 lists the lanes, and its history is confirmed', () => {
  const { history, lanes } = takeOffer();
  const { confirmation, broadcasts, members } = vectors;
  const hash = confirmationHash(bytes(broadcasts[0].history));
  expect(history.lists(bytes(broadcasts[0].body), lanes)).toBe(true);
  expect(hex(hash)).toBe(confirmation.hash);
  expect(isSigned(members[0].memberKey, hash, bytes(confirmation.signature))).toBe(true);
});

test('each broadcast is signed, and gives the next history', () => {
  const { history } = takeOffer();
  for (const broadcast of vectors.broadcasts) {
    history.noteRequest();
    history.follow(Broadcast.create(withBytes(broadcast)), 1);
    expect(hex(history.hash)).toBe(broadcast.history);
  }
});

test.each(vectors.requests)('the request of round $round in generation $generation', (request) => {
  const { round, generation, covered, text, layers } = request;
  const { backlog, token, messages } = requestFields(bytes(text), { round });
  expect([backlog.readUInt16BE(), hex(token), hex(messages)]).toEqual([
    request.waitingBytes,
    request.token,
    request.messages.padEnd(2 * messages.length, '0'),
  ]);
  const hops = takeOffer().lanes[generation];
  for (const { position, cell } of layers) {
    expect(hex(wrapCell(bytes(text), hops.slice(position - 1), { round, covered: bytes(covered) }))).toBe(
      cell,
    );
  }
});

test('parts are sealed, and found in their broadcasts', () => {
  const { keys } = takeOffer().lanes[1].at(-1);
  const [lastMix, client] = [new Parts(keys), new Parts(keys)];
  for (const { round, messages, parts } of vectors.replies) {
    const text = Buffer.concat([bytes(messages)], 1024 * parts.length);
    expect(lastMix.seal(text).map(hex)).toEqual(parts.map(({ part }) => part));
    expect(hex(client.pick(bytes(vectors.broadcasts[round].body)))).toBe(hex(text));
  }
});

describe('messages', () => {
  const of = Object.fromEntries(vectors.messages.map((vector) => [vector.message.type, vector]));

  function openStream() {
    const lane = new Lane({ resetError: new Error('reset') });
    const answers = [];
    const stream = lane.open(of.open.message.host, of.open.message.port, (answer) => answers.push(answer));
    const pack = () => {
      const room = Buffer.alloc(1024);
      return hex(room.subarray(0, lane.pack(room).bytes));
    };
    const take = (...types) => lane.unpack(bytes(types.map((type) => of[type].encoded).join('')));
    expect(pack()).toBe(of.open.encoded);
    return { stream, answers, pack, take };
  }

  test('open, opened, data and end', async () => {
    const { stream, answers, pack, take } = openStream();
    stream.end(bytes(of.data.message.bytes));
    await settled();
    expect(pack()).toBe(of.data.encoded + of.end.encoded);
    take('opened', 'data', 'end');
    expect(answers).toEqual([{ type: 'opened' }]);
    let received = '';
    for await (const chunk of stream.iterator({ destroyOnReturn: false })) received += hex(chunk);
    expect(received).toBe(of.data.message.bytes);
  });

  test('refused', () => {
    const { answers, take } = openStream();
    take('refused');
    expect(answers).toEqual([{ type: 'refused', cause: of.refused.message.cause }]);
  });

  test('credit, which gives back no more than was sent', () => {
    const grantAfter = (count) => () => {
      const { stream, pack, take } = openStream();
      stream.write(Buffer.alloc(count));
      pack();
      take('opened', 'credit');
    };
    expect(grantAfter(of.credit.message.count)).not.toThrow();
    expect(grantAfter(of.credit.message.count - 1)).toThrow();
  });

  test('reset', () => {
    const { stream, pack } = openStream();
    stream.destroy();
    expect(pack()).toBe(of.reset.encoded);
  });
});
