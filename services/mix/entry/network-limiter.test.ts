import { KickReason } from '#gen/mixcascade/entry/v1/entry';
import { parseIp } from '#libs/net';
import { readSettings } from '#libs/settings';
import { NetworkLimiter } from './network-limiter';
import { connectionLimitsOf, entrySettings } from './settings';

const start = (limits = {}) =>
  new NetworkLimiter({
    maxUsers: 20_000,
    maxConnectionsPerAddress: 10,
    maxChannels: 5,
    channelsPerSecond: 1,
    ...limits,
  });

/** One a second, so that only their number counts. */
function admitted(networks, count, addressOf) {
  return Array.from({ length: count }, (_, index) => index).filter((index) => {
    const place = networks.enter(parseIp(addressOf(index.toString(16))), 1000 * index);
    return typeof place !== 'number' && place.refusal === undefined && place.hold();
  });
}

test.each([
  ['a /64', (hex) => `2001:db8::${hex}`, 10],
  ['a /56', (hex) => `2001:db8:0:${hex}::1`, 20],
  ['a /48', (hex) => `2001:db8:0:${hex}00::1`, 40],
  ['the 6to4 networks of one address', (hex) => `2002:c000:201:${hex}00::1`, 10],
  ['a /40', (hex) => `2001:db8:${hex}::1`, 200],
])('of 200 connections from %s, only its share gets in', (_, addressOf, share) => {
  expect(admitted(start(), 200, addressOf)).toHaveLength(share);
});

test('no IPv6 network fills a small mix', () => {
  const networks = start({ maxUsers: 40 });
  expect(admitted(networks, 200, (hex) => `2001:db8:0:${hex}00::1`)).toHaveLength(10);
  expect(admitted(networks, 200, (hex) => `2001:db8:1${hex}::1`)).toHaveLength(30);
  expect(networks.enter(parseIp('192.0.2.1'), 1e6)).toMatchObject({ refusal: KickReason.FULL });
});

test("each mix's handshakes have a limit of their own, which reconnecting does not renew", () => {
  const networks = start();
  const enter = () => networks.enter(parseIp('192.0.2.1'), 0) as never as { chargeHandshake };
  const waits = (mix) => Array.from({ length: 7 }, () => enter().chargeHandshake(mix, 0));
  for (const mix of [0, 1]) expect(waits(mix)).toEqual([0, 0, 0, 0, 0, 500, 1000]);
});

test.each([
  [{}, undefined, 20_000, 100],
  [{}, { roundMs: 50, requestCells: 3, replyCells: 8 }, 200, 20],
  [{}, { roundMs: 1000, requestCells: 1, replyCells: 1 }, 20_000, 100],
  [
    { maxUsers: '5000', maxConnectionsPerAddress: '7' },
    { roundMs: 50, requestCells: 3, replyCells: 8 },
    5000,
    7,
  ],
])('with %j and rounds %j there are %d places, %d for an address', (flags, rounds, maxUsers, perAddress) => {
  expect(connectionLimitsOf(readSettings(entrySettings, flags), rounds)).toEqual({
    maxUsers,
    maxConnectionsPerAddress: perAddress,
  });
});
