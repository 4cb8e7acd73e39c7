import crypto, { generateKeyPairSync, randomBytes, sign, verify } from 'node:crypto';
import fc from 'fast-check';
import { CELL_BYTES, TAG_BYTES } from './geometry';
import { answerHandshake, startHandshake } from './handshake';
import { portableKem } from './kem';
import { systemKeySource } from './key-source';
import { hopFromKeys } from './layer';
import { nativeKem } from './native-kem';
import { ProtocolError } from './protocol-error';

const mix = generateKeyPairSync('ed25519');
const place = { cascadeId: Buffer.alloc(32, 1), position: 2, keyFingerprint: Buffer.alloc(32, 2) };
const padded = (bytes) => Buffer.concat([bytes], CELL_BYTES);
const answerWith = (hello, { key = mix.privateKey, at = place } = {}) =>
  answerHandshake(at, padded(hello), (transcript) => sign(null, transcript, key), systemKeySource);
const finish = (handshake, answer) =>
  handshake.finish(padded(answer), (transcript, signature) =>
    verify(null, transcript, mix.publicKey, signature),
  );

test('both sides get the same keys, and a replayed hello gets others', () => {
  const handshake = startHandshake(place, systemKeySource);
  const [first, replayed] = [answerWith(handshake.hello), answerWith(handshake.hello)];
  expect(finish(handshake, first.answer)).toEqual(first.keys);
  expect(replayed.keys).not.toEqual(first.keys);
  expect(first.keys.subarray(0, 32)).not.toEqual(first.keys.subarray(32));
});

test.each([
  ['key', { key: generateKeyPairSync('ed25519').privateKey }],
  ['position', { at: { ...place, position: 3 } }],
  ['cascade', { at: { ...place, cascadeId: Buffer.alloc(32, 9) } }],
])('an answer for another %s is refused', (_, options) => {
  const handshake = startHandshake(place, systemKeySource);
  expect(() => finish(handshake, answerWith(handshake.hello, options).answer)).toThrow(
    'mix 2 did not sign with the key in the descriptor',
  );
});

test('a flipped bit anywhere in either cell, padding included, ends the handshake', () => {
  fc.assert(
    fc.property(fc.boolean(), fc.nat(CELL_BYTES * 8 - 1), (inHello, bit) => {
      const flip = (bytes, wanted) => {
        const cell = padded(bytes);
        if (wanted) cell[bit >> 3] ^= 1 << (bit & 7);
        return cell;
      };
      const handshake = startHandshake(place, systemKeySource);
      expect(() =>
        finish(handshake, flip(answerWith(flip(handshake.hello, inHello)).answer, !inHello)),
      ).toThrow(ProtocolError);
    }),
    { numRuns: 60 },
  );
});

test('a share of low order, and an ML-KEM key out of range, are refused', () => {
  const hello = () => startHandshake(place, systemKeySource).hello;
  expect(() => answerWith(hello().fill(0, 0, 32))).toThrow('low order');
  expect(() => answerWith(hello().fill(0xff, 32))).toThrow('ML-KEM');
});

test("Node's own ML-KEM is used where there is one, and agrees with the portable one", () => {
  expect(nativeKem() !== undefined).toBe('encapsulate' in crypto);
  const kems = [systemKeySource.kem, portableKem(randomBytes)];
  for (const [receiver, sender] of [kems, kems.toReversed()]) {
    const pair = receiver.generate();
    const { ciphertext, sharedSecret } = sender.encapsulate(pair.encapsulationKey);
    expect([...pair.decapsulate(ciphertext)]).toEqual([...sharedSecret]);
  }
});

test('a layer opens each cell in its own place only, and wipes its key at the end', () => {
  const keys = randomBytes(64);
  const sender = hopFromKeys(Buffer.from(keys)).request;
  const cells = [0, 1].map((filler) => {
    const cell = Buffer.alloc(CELL_BYTES + TAG_BYTES);
    sender.seal(Buffer.alloc(CELL_BYTES, filler), cell);
    return cell;
  });
  const opened = (order, direction = 'request') => {
    const layer = hopFromKeys(Buffer.from(keys))[direction];
    return order.map((index) => layer.open(Buffer.from(cells[index]))?.[0]);
  };
  expect(opened([0, 1])).toEqual([0, 1]);
  expect(opened([0, 0])).toEqual([0, undefined]);
  expect(opened([1])).toEqual([undefined]);
  expect(opened([0], 'reply')).toEqual([undefined]);

  const { request } = hopFromKeys(keys);
  request.retire();
  expect(keys.subarray(0, 32)).toEqual(Buffer.alloc(32));
  expect(() => request.open(cells[0])).toThrow('wiped');
});
