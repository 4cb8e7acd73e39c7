import { Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { FairQueue } from '#libs/onion';
import { eventually } from '#tests/support/processes';
import { channelEnd } from './channel-end';
import { Exit } from './exit';

/** A destination that takes nothing. */
const stalled = () =>
  Object.assign(new Socket(), {
    _write() {},
    _writev() {},
    _read() {},
    resetAndDestroy: Socket.prototype.destroy,
  });

test('connections whose channels have ended are bounded, and those that have one are left alone', async () => {
  const exit = new Exit({
    connector: { connect: async () => stalled() },
    connectTimeoutMs: 1000,
    maxBacklogBytes: 2 ** 30,
    draining: () => false,
    onOutcome() {},
  });
  const turns = new FairQueue(() => 100, Infinity);
  const ends = Array.from({ length: 1500 }, () =>
    channelEnd(exit, { send() {}, release() {} } as never, turns, 0),
  );
  for (const end of ends) end.receive({ type: 'open', host: 'example.org', port: 80 });
  await nextTurn();
  for (const end of ends.slice(100)) {
    end.receive({ type: 'data', bytes: Buffer.alloc(100) });
    end.receive({ type: 'end' });
    end.lose();
  }
  try {
    await eventually(() => exit.connectionCount === 100 + 1024, 5000);
  } finally {
    exit.stop();
  }
});
