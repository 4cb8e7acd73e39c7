// A client written from docs/protocol.md alone. It imports nothing from libs or services, so it fails when
// the mixes and the document drift apart.
import * as crypto from 'node:crypto';
import { on, once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import * as tls from 'node:tls';
import { ml_kem768 } from '@noble/post-quantum/ml-kem.js';
import { MixStatement } from '#gen/mixcascade/directory/v1/statement';
import { ClientControl, MixControl } from '#gen/mixcascade/entry/v1/entry';
import { startCascade } from '../support/cascade';
import { Cleanup, freePort } from '../support/processes';
import { startTcpServer } from '../support/sockets';

const [CELL, TAG, MAX_DATA, FIRST_CREDIT] = [2048, 16, 2045, 16];
const FRAME = { create: 1, cell: 2, release: 3, control: 16, keepAlive: 17 };
const TYPE = { cover: 0, open: 1, opened: 2, refused: 3, data: 4, credit: 5, end: 6 };

const concat = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const sha256 = (...parts) =>
  crypto
    .createHash('sha256')
    .update(concat(...parts))
    .digest();
const padded = (bytes, length) => Buffer.concat([bytes], length);
const uint16 = (value) => [value >> 8, value & 0xff];
const isZero = (bytes) => bytes.every((byte) => byte === 0);
const fingerprintOf = (key) => sha256(key.export({ type: 'spki', format: 'der' }));

function expectSigned(key, label, bytes, signature) {
  expect(key.asymmetricKeyType).toBe('ed25519');
  expect(crypto.verify(null, concat(label, [0], bytes), key, signature)).toBe(true);
}

/** Of RFC 5280, this checks only the chain of signatures. */
function verifyDescriptor(documents, root) {
  const mixes = documents.map(({ body, signature, certificates }) => {
    const path = [...certificates.map((der) => new crypto.X509Certificate(der)), root];
    path.slice(1).forEach((issuer, index) => expect(path[index].verify(issuer.publicKey)).toBe(true));
    const key = path[0].publicKey;
    expect(path[0].ca).toBe(false);
    expectSigned(key, 'mixcascade/v1/statement', body, signature);
    return { key, fingerprint: fingerprintOf(key), statement: MixStatement.decode(body) };
  });
  const { cascadeName, strategy, entryAddresses } = mixes[0].statement;
  mixes.forEach(({ statement, fingerprint }, index) => {
    expect(statement.expiresAtMs).toBeGreaterThan(Date.now());
    expect(statement).toMatchObject({
      cascadeName,
      strategy: { name: strategy.name },
      position: index + 1,
      length: mixes.length,
      protocolVersion: 1,
      cellBytes: CELL,
      cipherSuite: 'X25519-MLKEM768-HKDFSHA256-CHACHA20POLY1305',
      keyFingerprint: fingerprint,
      previousKeyFingerprint: mixes[index - 1]?.fingerprint ?? Buffer.alloc(0),
      nextKeyFingerprint: mixes[index + 1]?.fingerprint ?? Buffer.alloc(0),
    });
  });
  const id = sha256('mixcascade/v1/cascade', [0], cascadeName, [0], ...mixes.map((mix) => mix.fingerprint));
  return { id, mixes, entry: entryAddresses[0] };
}

class Layer {
  count = 0n;

  constructor(readonly key) {}

  nextNonce() {
    const nonce = Buffer.alloc(12);
    nonce.writeBigUInt64LE(this.count++, 4);
    return nonce;
  }

  seal(plain) {
    const cipher = crypto.createCipheriv('chacha20-poly1305', this.key, this.nextNonce());
    return concat(cipher.update(plain), cipher.final(), cipher.getAuthTag());
  }

  open(sealed) {
    const cipher = crypto.createDecipheriv('chacha20-poly1305', this.key, this.nextNonce());
    cipher.setAuthTag(sealed.subarray(-TAG));
    return concat(cipher.update(sealed.subarray(0, -TAG)), cipher.final());
  }
}

async function* framesOf(socket) {
  let bytes = Buffer.alloc(0);
  for await (const [chunk] of on(socket, 'data', { close: ['close'] })) {
    bytes = concat(bytes, chunk);
    while (bytes.length >= 2 && bytes.length >= 2 + bytes.readUInt16BE()) {
      const end = 2 + bytes.readUInt16BE();
      yield { kind: bytes[2], body: bytes.subarray(3, end) };
      bytes = bytes.subarray(end);
    }
  }
}

async function logIn({ descriptor, trust }) {
  const root = new crypto.X509Certificate(readFileSync(join(trust, 'mix', 'root.crt')));
  const file = JSON.parse(readFileSync(descriptor, 'utf8'));
  expect(file.format).toBe('mixcascade-descriptor/1');
  const decode = (text) => Buffer.from(text, 'base64');
  const documents = file.statements.map(({ body, signature, certificates }) => ({
    body: decode(body),
    signature: decode(signature),
    certificates: certificates.map(decode),
  }));
  const { id, mixes, entry } = verifyDescriptor(documents, root);

  const [host, port] = entry.split(':');
  const socket = tls.connect({ host, port: Number(port), minVersion: 'TLSv1.3', rejectUnauthorized: false });
  cleanup.add(() => socket.destroy());
  await once(socket, 'secureConnect');
  expect(fingerprintOf(socket.getPeerX509Certificate().publicKey)).toEqual(mixes[0].fingerprint);

  const frames = framesOf(socket);
  const write = (kind, body) => socket.write(concat(uint16(1 + body.length), [kind], body));
  write(FRAME.control, ClientControl.encode({ login: { protocolVersion: 1, cascadeId: id } }).finish());
  const first = (await frames.next()).value;
  expect(first.kind).toBe(FRAME.control);
  expect(verifyDescriptor(MixControl.decode(first.body).welcome.cascade.statements, root).id).toEqual(id);
  return { id, mixes, frames, write };
}

/** The only channel of its link. */
class Channel {
  id = crypto.randomBytes(6);
  hops = [];

  constructor(readonly link) {}

  request(plain, kind = FRAME.cell) {
    const inner = padded(plain, CELL + TAG * (this.link.mixes.length - this.hops.length));
    const cell = this.hops.reduceRight((bytes, hop) => hop.request.seal(bytes), inner);
    this.link.write(kind, concat(this.id, cell));
  }

  /** Gives undefined for a release. */
  async reply() {
    for (;;) {
      const { kind, body } = (await this.link.frames.next()).value;
      if (kind === FRAME.control || kind === FRAME.keepAlive) continue;
      expect(body.subarray(0, 6)).toEqual(this.id);
      const cell = body.subarray(6);
      expect(cell.length).toBe(CELL + TAG * this.link.mixes.length);
      if (kind === FRAME.cell) return this.hops.reduce((bytes, hop) => hop.reply.open(bytes), cell);
      expect([kind, isZero(cell)]).toEqual([FRAME.release, true]);
      return undefined;
    }
  }

  async extend({ key, fingerprint, statement: { position } }) {
    const [curve, kem] = [crypto.generateKeyPairSync('x25519'), ml_kem768.keygen()];
    const share = curve.publicKey.export({ type: 'spki', format: 'der' });
    const hello = concat(share.subarray(-32), kem.publicKey);
    this.request(hello, position === 1 ? FRAME.create : FRAME.cell);

    const answer = await this.reply();
    const signatureEnd = 1122 + answer.readUInt16BE(1120);
    expect(isZero(answer.subarray(signatureEnd))).toBe(true);
    const label = 'mixcascade/v1/handshake';
    const transcript = sha256(
      label,
      [0],
      this.link.id,
      [position],
      fingerprint,
      hello,
      answer.subarray(0, 1120),
    );
    expectSigned(key, label, transcript, answer.subarray(1122, signatureEnd));

    const theirShare = concat(share.subarray(0, -32), answer.subarray(0, 32));
    const publicKey = crypto.createPublicKey({ key: theirShare, type: 'spki', format: 'der' });
    const secret = concat(
      ml_kem768.decapsulate(answer.subarray(32, 1120), kem.secretKey),
      crypto.diffieHellman({ privateKey: curve.privateKey, publicKey }),
    );
    const keys = Buffer.from(crypto.hkdfSync('sha256', secret, transcript, 'mixcascade/v1/keys', 64));
    this.hops.push({ request: new Layer(keys.subarray(0, 32)), reply: new Layer(keys.subarray(32)) });
  }

  send(type, payload = []) {
    this.request(concat([type], uint16(payload.length), payload));
  }

  async receive() {
    const cell = await this.reply();
    if (!cell) return undefined;
    const end = 3 + cell.readUInt16BE(1);
    expect([cell.length, isZero(cell.subarray(end))]).toEqual([CELL, true]);
    return cell[0] === TYPE.cover ? this.receive() : { type: cell[0], payload: cell.subarray(3, end) };
  }
}

async function openChannel(cascade, port) {
  const channel = new Channel(await logIn(cascade));
  for (const mix of channel.link.mixes) await channel.extend(mix);
  channel.send(TYPE.cover, 'ignored');
  channel.send(TYPE.open, concat(uint16(port), '127.0.0.1'));
  return channel;
}

const cleanup = new Cleanup();
let cascade;

beforeAll(async () => {
  cascade = await startCascade(cleanup);
});
afterAll(() => cleanup.run());

test('sends and fetches more than the first credit, and ends the channel', async () => {
  const port = await startTcpServer(cleanup, (socket) => socket.pipe(socket));
  const channel = await openChannel(cascade, port);
  const data = crypto.randomBytes(100 * MAX_DATA + 1);
  let [sent, credit] = [0, FIRST_CREDIT];
  const sendWhatCreditAllows = () => {
    for (; credit > 0 && sent < data.length; credit--) {
      channel.send(TYPE.data, data.subarray(sent, (sent += MAX_DATA)));
      if (sent >= data.length) channel.send(TYPE.end);
    }
  };

  sendWhatCreditAllows();
  expect((await channel.receive()).type).toBe(TYPE.opened);
  const received = [];
  for (let message; (message = await channel.receive()).type !== TYPE.end;) {
    if (message.type === TYPE.credit) {
      expect(message.payload.readUInt32BE()).toBeGreaterThanOrEqual(4);
      credit += message.payload.readUInt32BE();
      sendWhatCreditAllows();
    } else {
      expect(message.type).toBe(TYPE.data);
      if (received.push(message.payload) % 8 === 0) channel.send(TYPE.credit, [0, 0, 0, 8]);
    }
  }
  expect(Buffer.concat(received).equals(data)).toBe(true);
  expect(await channel.receive()).toBeUndefined();
});

test('is told the cause of a refusal, and then released', async () => {
  const channel = await openChannel(cascade, await freePort());
  expect(await channel.receive()).toEqual({ type: TYPE.refused, payload: Buffer.of(3) });
  expect(await channel.receive()).toBeUndefined();
});
