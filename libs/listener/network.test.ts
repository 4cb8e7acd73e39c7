import { FairLimiter } from './fair-limiter';
import { networkOf } from './network';

test.each([
  ['198.51.100.7', '198.51.100.0/24'],
  ['::ffff:198.51.100.200', '198.51.100.0/24'],
  ['64:ff9b::c633:6401', '198.51.100.0/24'],
  ['2002:c633:6409:1::1', '198.51.100.0/24'],
  ['2001:0:4136:e378:8000:63bf:39cc:9bf8', '198.51.100.0/24'],
  ['2001:db8:1:ffff::1', '2001:db8:1::/48'],
])('%s belongs to %s', (address, network) => expect(networkOf(address)).toBe(network));

test('a full limiter makes room at the cost of the largest network, until all are level', () => {
  const limiter = new FairLimiter(4);
  const dropped = [];
  const join = (name) => limiter.join(name[0], () => dropped.push(name));
  const leaves = ['a1', 'a2', 'a3', 'a4'].map(join);
  expect(['a5', 'b1', 'b2', 'b3', 'c1', 'd1', 'e1'].filter(join)).toEqual(['b1', 'b2', 'c1', 'd1']);
  expect(dropped).toEqual(['a4', 'a3', 'a2', 'b2']);
  leaves[3]();
  expect(limiter.size).toBe(4);
  leaves[0]();
  expect(join('e1')).toBeDefined();
});
