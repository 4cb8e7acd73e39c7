// The vectors are checked twice: against the product, and against docs/protocol.md as done with node:crypto.
import * as crypto from 'node:crypto';
import { join } from 'node:path';
import { ml_kem768 } from '@noble/post-quantum/ml-kem.js';
import { verifyCascade } from '../../libs/directory/cascade';
import { readDescriptorFile } from '../../libs/directory/descriptor-file';
import { beginRecordFrame } from '../../libs/onion/frame';
import { linkBefore } from '../../libs/onion/geometry';
import { answerHandshake, HANDSHAKE_LABEL, startHandshake } from '../../libs/onion/handshake';
import { portableKem } from '../../libs/onion/kem';
import { hopFromKeys, innermost, peelReply, wrapRequest } from '../../libs/onion/layer';
import { readMessage, writeMessage } from '../../libs/onion/message';
import { RecordKind } from '../../libs/onion/record';
import { readCertificates } from '../../libs/pki/input';
import { signBytes } from '../../libs/pki/signing';
import { TrustStore } from '../../libs/pki/trust-store';
import vectors from './protocol-1.json';

const bytes = (text) => Buffer.from(text, 'hex');
const hex = (value) => Buffer.from(value).toString('hex');
const sha256 = (...parts) =>
  crypto
    .createHash('sha256')
    .update(Buffer.concat(parts.map((part) => Buffer.from(part))))
    .digest();
const secretKey = (algorithm, secret) =>
  crypto.createPrivateKey({
    key: bytes(`302e020100300506032b65${algorithm}04220420${secret}`),
    format: 'der',
    type: 'pkcs8',
  });
const spkiOf = (key) => crypto.createPublicKey(key).export({ type: 'spki', format: 'der' });

describe('the handshake', () => {
  const vector = vectors.handshake;
  const mixKey = secretKey('70', vector.mixEd25519Seed);

  test('as the product does it', () => {
    const source = (...secrets) => {
      const random = () => bytes(secrets.shift());
      return { random, kem: portableKem(random) };
    };
    const place = {
      cascadeId: bytes(vector.cascadeId),
      position: vector.position,
      keyFingerprint: bytes(vector.keyFingerprint),
    };
    const client = startHandshake(place, source(vector.clientX25519Secret, vector.clientMlKemSeed));
    const sign = (transcript) => signBytes(mixKey, HANDSHAKE_LABEL, transcript);
    const mix = answerHandshake(
      place,
      client.hello,
      sign,
      source(vector.mixX25519Secret, vector.mixMlKemMessage),
    );
    const keys = client.finish(bytes(vector.answer), (transcript) => hex(transcript) === vector.transcript);
    expect([client.hello, mix.answer, mix.keys, keys].map(hex)).toEqual([
      vector.hello,
      vector.answer,
      vector.keys,
      vector.keys,
    ]);
  });

  test('as the document has it', () => {
    const [client, mix] = [vector.clientX25519Secret, vector.mixX25519Secret].map((secret) =>
      secretKey('6e', secret),
    );
    const { publicKey } = ml_kem768.keygen(bytes(vector.clientMlKemSeed));
    const { cipherText, sharedSecret } = ml_kem768.encapsulate(publicKey, bytes(vector.mixMlKemMessage));
    const hello = Buffer.concat([spkiOf(client).subarray(-32), publicKey]);
    const shares = Buffer.concat([spkiOf(mix).subarray(-32), cipherText]);
    const label = Buffer.from('mixcascade/v1/handshake\0');
    const transcript = sha256(
      label,
      bytes(vector.cascadeId),
      [vector.position],
      sha256(spkiOf(mixKey)),
      hello,
      shares,
    );
    const answer = Buffer.concat([
      shares,
      Buffer.of(0, 64),
      crypto.sign(null, Buffer.concat([label, transcript]), mixKey),
    ]);
    const curveSecret = crypto.diffieHellman({ privateKey: client, publicKey: crypto.createPublicKey(mix) });
    const keys = crypto.hkdfSync(
      'sha256',
      Buffer.concat([sharedSecret, curveSecret]),
      transcript,
      'mixcascade/v1/keys',
      64,
    );
    expect([hello, answer, keys].map(hex)).toEqual([vector.hello, vector.answer, vector.keys]);
  });
});

test.each(vectors.messages)('the message $message.type', ({ message, unpadded }) => {
  const expected = 'bytes' in message ? { ...message, bytes: bytes(message.bytes) } : message;
  const cell = Buffer.alloc(2048);
  writeMessage(cell, expected as never);
  expect([hex(cell), readMessage(cell)]).toEqual([unpadded.padEnd(4096, '0'), expected]);
});

describe('cells', () => {
  const { hopKeys, channelId, requestFrames, replyCell } = vectors.cells;
  const plain = (index) => bytes(vectors.messages[index].unpadded.padEnd(4096, '0'));

  test('as the product does them', () => {
    const [hops, geometry] = [hopKeys.map((keys) => hopFromKeys(bytes(keys))), linkBefore(1, 3)];
    const frames = [0, 1].map((index) => {
      const frame = Buffer.alloc(geometry.frameBytes);
      const cell = beginRecordFrame(frame, 0, geometry, RecordKind.Cell, parseInt(channelId, 16));
      innermost(cell, 3).set(plain(index));
      wrapRequest(cell, hops);
      return hex(frame);
    });
    expect([frames, peelReply(bytes(replyCell), hops)]).toEqual([requestFrames, plain(2)]);
  });

  test('as the document has them', () => {
    const wrap = (message, keyStart, number) =>
      hopKeys.reduceRight((inner, keys) => {
        const nonce = Buffer.alloc(12);
        nonce.writeBigUInt64LE(BigInt(number), 4);
        const key = bytes(keys).subarray(keyStart, keyStart + 32);
        const cipher = crypto.createCipheriv('chacha20-poly1305', key, nonce, { authTagLength: 16 });
        return Buffer.concat([cipher.update(inner), cipher.final(), cipher.getAuthTag()]);
      }, message);
    expect([0, 1].map((number) => `083702${channelId}${hex(wrap(plain(number), 0, number))}`)).toEqual(
      requestFrames,
    );
    expect(hex(wrap(plain(2), 32, 0))).toBe(replyCell);
  });
});

test('a stored descriptor file verifies, with its id', async () => {
  const { root, validAt, cascadeId } = vectors.descriptor;
  const trust = new TrustStore([
    { certificate: readCertificates(Buffer.from(root))[0], documentClass: 'mix' },
  ]);
  const signed = await readDescriptorFile(join(__dirname, 'descriptor-1.json'));
  const { id, mixes } = verifyCascade(signed, trust, Date.parse(validAt));
  const byDocument = sha256(
    'mixcascade/v1/cascade\0Sample\0',
    ...mixes.map(({ statement }) => statement.keyFingerprint),
  );
  expect([id, hex(byDocument)]).toEqual([cascadeId, cascadeId]);
  expect(mixes[1].statement.exitPolicy.denyPorts).toEqual(['25']);
});
