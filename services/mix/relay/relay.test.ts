import { hopFromKeys, RecordKind, wrapRequest } from '#libs/onion';
import { Relay } from './relay';

/** Plays requests (>) and replies (<) on one channel, and gives those that went on before it ended. */
async function passed(laterMixes, cells) {
  const sent = [];
  const relay = new Relay({
    ...{ maxChannels: 1, laterMixes, openExit: undefined, onEnd() {} },
    requests: { add: (record) => sent.push(['>', record]) },
    replies: { add: (record) => sent.push(['<', record]) },
    answer: async () => ({ answer: Buffer.alloc(0), keys: new Uint8Array(64) }),
  });
  const [peer, hop] = [{ channels: new Map() }, hopFromKeys(new Uint8Array(64))];
  await relay.request(peer, { kind: RecordKind.Create, id: 1, cell: Buffer.alloc(64) });
  sent.length = 0;
  for (const direction of cells) {
    const cell = Buffer.alloc(64, 1);
    if (direction === '<') relay.reply({ kind: RecordKind.Cell, id: sent[0][1].id, cell });
    else relay.request(peer, { kind: RecordKind.Cell, id: 1, cell: (wrapRequest(cell, [hop]), cell) });
  }
  return sent.map(([direction, { kind }]) => (kind === RecordKind.Release ? 'x' : direction)).join('');
}

test.each([
  ['an honest channel', 2, '><><>><<<>', '><><>><<<>'],
  ['a second hello before the answer', 2, '><>>>', '><>xx'],
  ['a second answer', 2, '><<<', '><xx'],
  ['a reply in a channel that has not been used', 1, '><<<', '><xx'],
])('a mix passes on only what has a place: %s', async (_, laterMixes, cells, expected) => {
  expect(await passed(laterMixes, cells)).toBe(expected);
});
