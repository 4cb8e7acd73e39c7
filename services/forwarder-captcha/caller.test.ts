import { ipRange, parseIp } from '#libs/net';
import { callerOf } from './caller';

const PROXIES = [ipRange.parse('10.0.0.0/8')];

test.each([
  ['203.0.113.9', ['198.51.100.1'], '203.0.113.9'],
  ['10.0.0.1', [], '10.0.0.1'],
  ['::ffff:10.0.0.1', ['198.51.100.1'], '198.51.100.1'],
  ['10.0.0.1', ['nonsense, 192.0.2.1, 198.51.100.1, 10.0.0.2'], '198.51.100.1'],
  ['10.0.0.1', ['192.0.2.1', '198.51.100.1:4711'], '198.51.100.1'],
  ['10.0.0.1', ['[2001:db8::1]:4711'], '2001:db8::1'],
])('from %s with %j the caller is %s', (peer, header, caller) => {
  expect(callerOf(parseIp(peer), header, PROXIES).toString()).toBe(caller);
});

test("a trusted proxy's nonsense is refused", () => {
  expect(() => callerOf(parseIp('10.0.0.1'), ['192.0.2.1, unknown'], PROXIES)).toThrow('bad request');
});
