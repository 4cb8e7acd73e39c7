import { ChannelShares } from './channel-shares';

function start(mixChannels) {
  const shares = new ChannelShares(mixChannels, 500);
  return (network, wanted) => {
    const change = (by) => {
      user.channels.size += by;
      shares.count(user, by);
    };
    const user = { network, channels: { size: 0 }, giveUpNewestChannel: () => change(-1) };
    while (user.channels.size < wanted && shares.makeRoomFor(user)) change(1);
    return user.channels;
  };
}

test('in a half-full mix, those who hold little get all they ask for', () => {
  for (const network of ['a', 'd']) {
    const join = start(2000);
    const held = ['a', 'b', 'c'].map((hog) => join(hog, 335));
    expect([...held, join(network, 130)].map(({ size }) => size)).toEqual([335, 335, 335, 130]);
  }
});

test('addresses that take all they can, on many connections, make way for a newcomer and cut no small user', () => {
  const join = start(20_000);
  const early = join('early', 500);
  const hogs = Array.from({ length: 2000 }, (_, index) => join(`hog ${Math.floor(index / 100)}`, 500));
  const late = join('late', 100);
  expect([early.size, late.size]).toEqual([500, 100]);
  expect([early, late, ...hogs].reduce((sum, { size }) => sum + size, 0)).toBe(19_600);
});
