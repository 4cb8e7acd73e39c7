import assert from 'node:assert/strict';
import { KickReason } from '#gen/mixcascade/entry/v1/entry';
import { MemberMessage, SliceMessage } from '#gen/mixcascade/lockstep/v1/lockstep';
import { Lane } from '#libs/lockstep';
import { ProtocolError } from '#libs/onion';
import { ExitLane } from '#services/mix/lockstep/exit/exit-lane';
import { LockstepWorld } from '#tests/support/lockstep-world';
import { concat, hex, type Target } from '../target';

const ROOM_BYTES = 2048;
const GONE = new Error('gone');
/** Every wire of a cascade of two, with one hostile member beside an honest one. */
const WIRES = ['up 1', 'to 2', 'from 2'];

/** Whatever one end packs, the other must be able to read. */
function drain(lane) {
  const room = Buffer.alloc(ROOM_BYTES);
  const { bytes, sent } = lane.pack(room);
  assert.ok(bytes <= ROOM_BYTES && room.subarray(bytes).every((byte) => byte === 0));
  lane.confirm(sent);
  lane.loseAll(GONE);
  assert.equal(lane.size, 0);
}

export const targets: Record<string, Target> = {
  'lane-requests': {
    seeds: () => [hex('01 00000001 0003 0050 61  04 00000001 0002 6869  06 00000001 0000  07 00000001 0000')],
    refusals: [],
    run(data) {
      const streams = [];
      const exit = new ExitLane((stream) => (stream.begin({ type: 'opened' }), streams.push(stream) > 0), 0);
      exit.take(data, 0);
      drain(exit.lane);
      for (const stream of streams) stream.destroy();
    },
  },
  'lane-replies': {
    seeds: () => [
      hex('02 00000001 0000  04 00000001 0002 6869  05 00000001 0004 00000002  03 00000002 0001 01'),
    ],
    refusals: [ProtocolError],
    run(data) {
      const lane = new Lane({ resetError: GONE });
      const streams = [1, 2].map(() => lane.open('a', 80, () => {}).end('hi'));
      lane.confirm(lane.pack(Buffer.alloc(ROOM_BYTES)).sent);
      try {
        lane.unpack(data);
        drain(lane);
      } finally {
        for (const stream of streams) stream.destroy();
      }
    },
  },
  /** Two bytes pick a wire and one of its messages. The rest is appended, and so overrides its fields. */
  'slice-messages': {
    seeds: () => [
      concat(Buffer.of(0, 1), hex('22 01 00')),
      concat(Buffer.of(1, 0), hex('12 04 0a02 28ff')),
      concat(Buffer.of(2, 2), hex('2a 08 0808 1204 0801 1001')),
    ],
    refusals: [],
    async run(data) {
      const world = new LockstepWorld('fuzz', { length: 2 });
      const [target, type] = [
        WIRES[(data[0] ?? 0) % 3],
        (data[0] ?? 0) % 3 === 0 ? MemberMessage : SliceMessage,
      ];
      let skip = (data[1] ?? 0) % 4;
      world.meddle = (wire, message) => {
        if (wire !== target || skip-- !== 0) return message;
        try {
          return type.decode(concat(Buffer.from(type.encode(message).finish()), data.subarray(2)));
        } catch {
          return message;
        }
      };
      const [honest] = [world.join(), world.join()];
      await world.until(
        () => honest.isClosed || (skip < 0 && honest.member.current?.history.steps > 4),
        60_000,
      );
      // A mix can break a cohort off, but not have one member blamed for it. A member can do neither.
      const isBrokenOff = honest.reason === KickReason.CASCADE_DOWN && honest.isOffence === false;
      assert.equal(honest.isClosed, type === SliceMessage && isBrokenOff);
    },
  },
};
