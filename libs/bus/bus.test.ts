import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { Envelope } from '#gen/mixcascade/bus/v1/event';
import { readSettings } from '#libs/settings';
import { silentLogger } from '#libs/telemetry';
import { Cleanup, eventually } from '#tests/support/processes';
import { startNats } from '#tests/support/servers';
import { Bus, MAX_EVENT_BYTES } from './bus';
import { busSettings, openBus } from './settings';
import { inProcessTransport } from './transport';

const cleanup = new Cleanup();
afterEach(() => cleanup.run());

function listen(bus, encoding = 'utf8') {
  const heard = [];
  bus.subscribe('news', {
    onEvent: (payload) => heard.push(payload.toString(encoding)),
    onGap: () => heard.push('GAP'),
  });
  return heard;
}

/** A bus whose incoming messages the test writes itself. */
function fed() {
  let listener;
  const bus = new Bus('ours', (given) => inProcessTransport()((listener = given)));
  const base = { formatVersion: 1, installation: 'ours', sender: 's', kind: 'news', partCount: 1 };
  const feed = (sequence, text, fields = {}, extra = []) => {
    const envelope = Envelope.create({ ...base, sequence, payload: Buffer.from(text), ...fields });
    listener.onMessage(Buffer.concat([Envelope.encode(envelope).finish(), Buffer.from(extra)]));
  };
  return { heard: listen(bus), feed, listener };
}

test('other installations, unknown kinds, unknown fields and repeats do no harm', () => {
  const { heard, feed } = fed();
  feed(7, 'foreign', { installation: 'theirs' });
  feed(1, 'unknown', { kind: 'later' });
  feed(2, 'extended', {}, [0xf8, 0x01, 0x05]);
  feed(2, 'repeated');
  expect(heard).toEqual(['extended']);
});

test('a lost event, a lost part and an unknown format are gaps', () => {
  const { heard, feed } = fed();
  feed(1, 'one');
  feed(3, 'three');
  feed(4, 'f', { partCount: 3 });
  feed(4, 'r', { partCount: 3, part: 2 });
  feed(5, 'five');
  feed(6, 'six', { formatVersion: 2 });
  expect(heard).toEqual(['one', 'GAP', 'three', 'GAP', 'five', 'GAP']);
});

test('noise is ignored', () => {
  const { heard, listener } = fed();
  fc.assert(fc.property(fc.uint8Array(), (bytes) => listener.onMessage(bytes)));
  expect(heard).toEqual([]);
});

test('in process, an event of any size arrives whole, and not at its sender', async () => {
  const property = fc.asyncProperty(
    fc.uint8Array({ size: 'large' }),
    fc.integer({ min: 80, max: 400 }),
    async (bytes, limit) => {
      const medium = inProcessTransport(limit);
      const [sender, receiver] = [new Bus('ours', medium), new Bus('ours', medium)];
      const [echo, heard] = [listen(sender), listen(receiver, 'hex')];
      medium({ onMessage: (message) => message.length > limit && echo.push('too large') });
      sender.publish('news', Buffer.from(bytes));
      await Promise.resolve();
      expect([echo, heard]).toEqual([[], [Buffer.from(bytes).toString('hex')]]);
    },
  );
  await fc.assert(property);
  const tooLarge = Buffer.alloc(MAX_EVENT_BYTES + 1);
  expect(() => new Bus('ours', inProcessTransport()).publish('news', tooLarge)).toThrow('at most');
});

describe('on NATS', () => {
  async function join(flags) {
    const bus = await openBus(readSettings(busSettings, flags), silentLogger());
    cleanup.add(() => bus.close());
    return bus;
  }

  test("an event over the server's limit is split and joined, within its installation", async () => {
    const nats = await startNats(cleanup, [
      'max_payload: 4096',
      'authorization { user: me, password: "s3/cret" }',
    ]);
    const flags = { natsUrl: `me@127.0.0.1:${nats.port}`, natsPassword: 's3/cret' };
    const buses = [await join(flags), await join(flags), await join({ ...flags, installation: 'other' })];
    await eventually(() => buses.every((bus) => bus.connected));
    const heard = buses.map((bus) => listen(bus, 'hex'));
    const payload = randomBytes(100_000);
    buses[0].publish('news', payload);
    await eventually(() => heard[1].length > 0);
    expect(heard).toEqual([[], [payload.toString('hex')], []]);
  });

  test('it connects once the server is there, and reports what an outage lost', async () => {
    const nats = await startNats(cleanup, ['authorization { token: abc }']);
    await nats.kill();
    const flags = { natsUrl: `nats://abc@127.0.0.1:${nats.port}` };
    const [sender, receiver] = [await join(flags), await join(flags)];
    const heard = listen(receiver);
    sender.publish('news', Buffer.from('lost'));
    await nats.start();
    await eventually(() => sender.connected && receiver.connected);
    sender.publish('news', Buffer.from('found'));
    await eventually(() => heard.includes('found'));
    expect(heard).toEqual(['GAP', 'GAP', 'found']);
  });
});
