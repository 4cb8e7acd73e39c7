import { status } from '@grpc/grpc-js';
import fc from 'fast-check';
import { Announcement } from '#gen/mixcascade/directory/v1/announcement';
import { VerificationError } from '#libs/descriptor';
import { silentLogger } from '#libs/telemetry';
import { exitOf } from '#tests/support/directory';
import { TestPki } from '#tests/support/pki';
import { verifyAnnouncement } from './announcement';
import { InfoServiceError } from './connection';
import { LoadHistory, roundLoad } from './load';
import { Outbox } from './outbox';
import { Publisher } from './publisher';

const MINUTE = 60_000;
const pki = new TestPki();
const exits = (address) => ({ exitAddresses: { addresses: [address] } });
beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

describe('a publisher', () => {
  function start() {
    const identity = { current: pki.leaf('mix') };
    const posted = [];
    const put = (key, { announcement }) => posted.push({ key, ...Announcement.decode(announcement.body) });
    return { identity, posted, publisher: new Publisher(identity, [{ put }]) };
  }

  test('announces on change and every five minutes, and withdraws once', () => {
    const { publisher, posted } = start();
    const begin = Date.now();
    for (const address of ['192.0.2.1', '192.0.2.1', '192.0.2.2'])
      publisher.set('exit-addresses', exits(address));
    jest.advanceTimersByTime(11 * MINUTE);
    for (let round = 0; round < 2; round++) publisher.set('exit-addresses', undefined);
    jest.advanceTimersByTime(11 * MINUTE);
    expect(posted.map(({ issuedAtMs }) => issuedAtMs - begin)).toEqual([
      0,
      1,
      5 * MINUTE,
      10 * MINUTE,
      11 * MINUTE,
    ]);
    expect(
      posted.map(({ issuedAtMs, expiresAtMs }) => expiresAtMs && (expiresAtMs - issuedAtMs) / MINUTE),
    ).toEqual([15, 15, 15, 15, 0]);
  });

  test('takes up a renewed certificate, and withdraws under the old key when the key changes', () => {
    const { publisher, posted, identity } = start();
    publisher.set('exit-addresses', exits('192.0.2.1'));
    for (const privateKey of [identity.current.privateKey, undefined]) {
      identity.current = pki.leaf('mix', { privateKey });
      jest.advanceTimersByTime(5000);
    }
    expect(posted.map(({ key, expiresAtMs }) => [key === posted[0].key, expiresAtMs > 0])).toEqual([
      [true, true],
      [true, true],
      [true, false],
      [false, true],
    ]);
  });

  test('recovers when a clock that was ahead is put right', () => {
    const { publisher, posted } = start();
    const now = Date.now();
    jest.setSystemTime(now + 10 * MINUTE);
    publisher.set('exit-addresses', exits('192.0.2.1'));
    jest.setSystemTime(now);
    jest.advanceTimersByTime(5000);
    expect(posted.at(-1).issuedAtMs).toBe(now + 5000);
  });
});

describe('an outbox', () => {
  function start(insist) {
    const recipient = { name: 'test', calls: 0, accepted: [], refuse: () => undefined };
    recipient.announce = async (request) => {
      recipient.calls++;
      const code = recipient.refuse(request);
      if (code !== undefined) throw new InfoServiceError(code, 'no');
      recipient.accepted.push(request);
    };
    return { recipient, outbox: new Outbox(recipient, { log: silentLogger(), insist }) };
  }

  test('backs off in an outage, stays bounded, and delivers only the latest of each entry', async () => {
    const { recipient, outbox } = start(false);
    recipient.refuse = () => status.UNAVAILABLE;
    for (let index = 0; index < 2000; index++) outbox.put(`expiring ${index}`, 'lapsed', MINUTE);
    for (const request of ['old', 'new']) outbox.put('entry', request, 15 * MINUTE);
    expect(outbox.backlog).toBe(1024);
    await jest.advanceTimersByTimeAsync(2 * MINUTE);
    expect(recipient.calls).toBeLessThan(200);
    recipient.refuse = () => undefined;
    await jest.advanceTimersByTimeAsync(15_000);
    expect([recipient.accepted, outbox.backlog]).toEqual([['new'], 0]);
  });

  test.each([
    [true, ['good', 'bad']],
    [false, ['good']],
  ])('a refused entry holds up no other (insisting: %s)', async (insist, delivered) => {
    const { recipient, outbox } = start(insist);
    recipient.refuse = (request) => (request === 'bad' ? status.INVALID_ARGUMENT : undefined);
    outbox.put('a', 'bad', 15 * MINUTE);
    await jest.advanceTimersByTimeAsync(MINUTE);
    outbox.put('b', 'good', 15 * MINUTE);
    await jest.advanceTimersByTimeAsync(0);
    expect(recipient.accepted).toEqual(['good']);
    recipient.refuse = () => undefined;
    await jest.advanceTimersByTimeAsync(15_000);
    expect(recipient.accepted).toEqual(delivered);
  });
});

test('load is rounded down, and a few users show no traffic', () => {
  const cases = [
    [9, 5_000_000],
    [10, 999],
    [19, 1999],
    [1234, 98_765_432],
  ];
  expect(cases.map(([users, cells]) => Object.values(roundLoad(users, cells)))).toEqual([
    [0, 0],
    [10, 0],
    [10, 1000],
    [1230, 90_000_000],
  ]);
  const history = new LoadHistory();
  for (let minute = 0; minute < 100; minute++)
    history.sample({ users: 25, cellsMixed: 7_000_000 + minute * 2500 });
  expect(history.recent).toEqual(Array(60).fill({ users: 20, cells: 2000 }));
});

test('an announcement with any byte changed fails verification, and in no other way', () => {
  const { announcement } = exitOf(pki.leaf('mix'));
  const trust = pki.store();
  expect(verifyAnnouncement(announcement, trust, Date.now()).kind).toBe('exit-addresses');
  fc.assert(
    fc.property(fc.nat(3), fc.nat(), fc.integer({ min: 1, max: 255 }), (part, place, flip) => {
      const parts = [announcement.body, announcement.signature, ...announcement.certificates].map((bytes) =>
        Buffer.from(bytes),
      );
      parts[part][place % parts[part].length] ^= flip;
      const [body, signature, ...certificates] = parts;
      expect(() => verifyAnnouncement({ body, signature, certificates }, trust, Date.now())).toThrow(
        VerificationError,
      );
    }),
    { numRuns: 400 },
  );
});
