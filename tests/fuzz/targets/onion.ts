import assert from 'node:assert/strict';
import {
  answerHandshake,
  beginRecord,
  CELL_BYTES,
  controlFrame,
  FrameReader,
  hopFromKeys,
  keepAliveFrame,
  linkBefore,
  peelReply,
  ProtocolError,
  readMessage,
  readRecord,
  startHandshake,
  systemKeySource,
  writeMessage,
} from '#libs/onion';
import { portableKem } from '#libs/onion/kem';
import { concat, cut, hex, jsonSample, outcomeOf, surely, type Target } from '../target';

const { handshake, messages, cells } = jsonSample('protocol-1.json');
const geometry = linkBefore(1, 3);
const MAX_FRAME_BYTES = 4096;
const place = {
  cascadeId: hex(handshake.cascadeId),
  position: handshake.position,
  keyFingerprint: hex(handshake.keyFingerprint),
};
/** These parsers are only ever given whole cells. */
const padded = (data: Buffer, bytes = CELL_BYTES) => Buffer.concat([data], bytes);

function framesIn(chunks: Buffer[]) {
  const reader = new FrameReader(geometry, MAX_FRAME_BYTES);
  const frames = [];
  const end = outcomeOf(() => {
    for (const chunk of chunks) {
      reader.push(chunk);
      for (let frame; (frame = reader.next());) frames.push(frame);
      assert.ok(reader.bufferedBytes < MAX_FRAME_BYTES);
    }
    return reader.bufferedBytes;
  }, ProtocolError);
  return { frames, end };
}

export const targets: Record<string, Target> = {
  frames: {
    seeds: () => [
      concat(controlFrame(Buffer.from('hello')), keepAliveFrame(), keepAliveFrame(20)),
      concat(keepAliveFrame(), ...cells.requestFrames.map(hex)),
    ],
    refusals: [],
    run(data) {
      const whole = framesIn([data]);
      assert.deepEqual(framesIn(cut(data)), whole);
      if (typeof whole.end === 'string') return false;
      return assert.equal(
        whole.frames.reduce((sum, { bytes }) => sum + bytes, whole.end),
        data.length,
      );
    },
  },
  records: {
    seeds: () => [hex(cells.requestFrames[0]).subarray(2), hex('03 010203040506')],
    refusals: [ProtocolError],
    run(data) {
      const bytes = padded(data, geometry.recordBytes);
      const { kind, id, cell } = readRecord(bytes, 0, bytes.length);
      const again = Buffer.alloc(bytes.length);
      beginRecord(again, 0, bytes.length, kind, id).set(cell);
      assert.deepEqual(again, bytes);
    },
  },
  messages: {
    seeds: () => messages.map(({ unpadded }) => hex(unpadded)),
    refusals: [ProtocolError],
    run(data) {
      const message = readMessage(padded(data));
      const cell = Buffer.alloc(CELL_BYTES, 0xff);
      writeMessage(cell, message);
      assert.deepEqual(
        surely(() => readMessage(cell)),
        message,
      );
    },
  },
  layers: {
    seeds: () => [hex(cells.replyCell)],
    refusals: [],
    run(data) {
      const cell = padded(data, geometry.cellBytes);
      const isGenuine = cell.equals(hex(cells.replyCell));
      const hops = cells.hopKeys.map((keys) => hopFromKeys(hex(keys)));
      assert.equal(peelReply(cell, hops) !== undefined, isGenuine);
      return isGenuine;
    },
  },
  'handshake-hello': {
    seeds: () => [hex(handshake.hello)],
    refusals: [ProtocolError],
    run(data) {
      const { answer, keys } = answerHandshake(place, padded(data), () => Buffer.alloc(64), systemKeySource);
      assert.deepEqual([answer.length, keys.length], [hex(handshake.answer).length, 64]);
    },
  },
  'handshake-answer': {
    seeds: () => [hex(handshake.answer)],
    refusals: [ProtocolError],
    run(data) {
      const secrets = [handshake.clientX25519Secret, handshake.clientMlKemSeed];
      const random = () => hex(secrets.shift());
      const client = startHandshake(place, { random, kem: portableKem(random) });
      // A mix signs whatever it likes, so the signature is no obstacle. Other shares must give other keys.
      let isGenuine;
      const keys = client.finish(padded(data), (transcript) => {
        isGenuine = transcript.equals(hex(handshake.transcript));
        return true;
      });
      assert.equal(hex(handshake.keys).equals(keys), isGenuine);
    },
  },
};
