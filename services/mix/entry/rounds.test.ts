import fc from 'fast-check';
import { controlFrame, FrameReader, linkBefore, MAX_FRAME_BYTES, RecordKind } from '#libs/onion';
import { Plain } from '../relay/outgoing';
import { Lateness } from './lateness';
import { RoundOutbox } from './round-outbox';
import { Throttle } from './throttle';

const geometry = linkBefore(1, 3);

function start(replyCells) {
  const writes = [];
  const socket = { writableLength: 0, writable: true, write: (bytes) => writes.push(bytes) };
  const outbox = new RoundOutbox(
    socket as never,
    new Throttle({ capacity: 0, growth: 0, intervalMs: 1 }),
    geometry,
    replyCells,
  );
  const frames = () => {
    const reader = new FrameReader(geometry, MAX_FRAME_BYTES);
    for (const bytes of writes) reader.push(bytes);
    const all = [];
    for (let frame; (frame = reader.next());) all.push(frame);
    return { all, left: reader.bufferedBytes };
  };
  return { outbox, writes, frames };
}
const cell = (id, mark) => new Plain(RecordKind.Cell, id, undefined, Buffer.of(mark));

test('every round has the same size, whatever waits, and everything arrives in its order', () => {
  const step = fc.oneof(fc.record({ id: fc.nat(3) }), fc.record({ control: fc.nat(9000) }), fc.constant({}));
  fc.assert(
    fc.property(
      fc.array(step, { maxLength: 60, size: 'max' }),
      fc.integer({ min: 1, max: 8 }),
      (steps, replyCells) => {
        const { outbox, writes, frames } = start(replyCells);
        const sent = { cells: [], controls: [] };
        steps.forEach(({ id, control }: { id?: number; control?: number }, mark) => {
          if (id !== undefined) {
            outbox.add([cell(id, mark)]);
            sent.cells.push([id, mark]);
          } else if (control !== undefined) {
            outbox.addUrgent(controlFrame(Buffer.alloc(control)));
            sent.controls.push(control);
          } else {
            outbox.sendRound();
          }
        });
        do outbox.sendRound();
        while (outbox.backlogBytes > 0);
        expect(new Set(writes.map(({ length }) => length))).toEqual(
          new Set([replyCells * geometry.frameBytes]),
        );

        outbox.close();
        const { all, left } = frames();
        const cells = all.flatMap(({ record }) => (record ? [[record.id, record.cell[0]]] : []));
        expect(cells.sort(([a], [b]) => a - b)).toEqual(sent.cells.sort(([a], [b]) => a - b));
        expect([all.flatMap(({ body }) => body?.length ?? []), left]).toEqual([sent.controls, 0]);
      },
    ),
  );
});

test('a page does not wait behind a download', () => {
  const { outbox, frames } = start(2);
  outbox.add([...Array.from({ length: 50 }, (_, mark) => cell(1, mark)), cell(2, 0)]);
  outbox.sendRound();
  expect(frames().all.map(({ record }) => record.id)).toEqual([1, 2]);
});

test('only rounds that never drain lead to a pause', () => {
  const pausesFor = (waiting) => {
    const lateness = new Lateness(50);
    return Array.from({ length: 30 }, (_, round) => lateness.note(waiting(round))).filter(Boolean);
  };
  expect(pausesFor((round) => 4 + (round % 3))).toEqual([4]);
  expect(pausesFor((round) => round % 5)).toEqual([]);
});
