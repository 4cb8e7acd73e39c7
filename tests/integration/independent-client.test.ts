// A client written from docs/protocol.md alone. It imports nothing from libs or services, so it fails when
// the mixes and the document drift apart.
import * as crypto from 'node:crypto';
import { ml_kem768 } from '@noble/post-quantum/ml-kem.js';
import { startCascade } from '../support/cascade';
import {
  concat,
  expectSigned,
  FRAME,
  isZero,
  logIn,
  padded,
  seal,
  sha256,
  uint16,
  unseal,
} from '../support/independent';
import { Cleanup, freePort } from '../support/processes';
import { startTcpServer } from '../support/sockets';

const [CELL, TAG, MAX_DATA, FIRST_CREDIT] = [2048, 16, 2045, 16];
const TYPE = { cover: 0, open: 1, opened: 2, refused: 3, data: 4, credit: 5, end: 6 };

class Layer {
  count = 0;

  constructor(readonly key) {}

  seal(plain) {
    return seal(this.key, this.count++, plain);
  }

  open(sealed) {
    return unseal(this.key, this.count++, sealed);
  }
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
  const channel = new Channel(await logIn(cleanup, cascade, { protocolVersion: 1 }));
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
