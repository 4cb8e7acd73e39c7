// The cores under a seeded scheduler that delays, cuts and throws out as it likes.
import fc from 'fast-check';
import { requestFields } from '#libs/lockstep';
import { Member } from '#services/client/lockstep/member';
import { OwnSlice } from '#services/client/lockstep/own-slice';
import { LockstepWorld, watch } from '../support/lockstep-world';
import { seededBytes, seededRandom } from '../support/seeded';

afterEach(() => jest.restoreAllMocks());

test('whatever the delays, cuts, joins and leaves, no byte is lost or doubled, and nothing is left', async () => {
  const property = async (seed, length, rateClass) => {
    const random = seededRandom(seed);
    const world = new LockstepWorld(`${seed}`, { length, rateClass, slackMs: 2000 });
    world.delayOf = () => (random() < 0.03 ? 150 * random() : 10 * random());
    const stayers = await world.gather(2);
    const transfers = [...stayers, ...stayers].map((user, at) => {
      const bytes = seededBytes(`${seed} ${at}`)(Math.floor(random() * 6000 * 4 ** rateClass));
      const stream = user.open();
      return { bytes, seen: watch(stream.end(bytes)) };
    });
    const visitors = [];
    for (let turn = 0; turn < 6; turn++) {
      await world.run(300 * random());
      const draw = random();
      if (draw < 0.3) visitors.push(world.join());
      else if (draw < 0.6 && visitors.length > 0) world.leave(visitors.shift());
      else world.cut();
    }
    await world.until(() => transfers.every(({ seen }) => seen.ended || seen.error), 120_000);
    for (const { bytes, seen } of transfers) {
      expect(seen.error).toBeUndefined();
      expect(seen.bytes.equals(bytes)).toBe(true);
    }
    expect(world.users.filter(({ reason, fault }) => reason ?? fault)).toEqual([]);
    await world.until(() => stayers.every(({ member }) => member.continuity.streamCount === 0));
    for (const user of [...stayers, ...visitors]) world.leave(user);
    await world.until(
      () => world.cohort.isOver && world.mixes.every((mix) => !mix.isBusy && mix.laneCount === 0),
    );
  };
  const [length, rateClass] = [fc.integer({ min: 2, max: 5 }), fc.integer({ min: 0, max: 3 })];
  await fc.assert(fc.asyncProperty(fc.nat(), length, rateClass, property), { numRuns: 8 });
});

/** What each user's lane shows the last mix, round by round, while one user's link is meddled with. */
async function transcripts(seed, victim) {
  const world = new LockstepWorld(`${seed}`, { slackMs: 2000 });
  const random = seededRandom(seed);
  let held = { wire: '', until: 0 };
  world.delayOf = (wire) => Math.max(12, wire === held.wire ? held.until - world.now : 0);
  const users = await world.gather(2);
  // A destination that keeps talking, and a program that answers each read at once, also in a new stream.
  const streams = [];
  world.onConnect = (stream, host) =>
    host === 'talk' ? streams.push(stream.resume()) : stream.resume().end();
  const heard = [];
  world.atExit = ({ slice: id, round }, { history } = {} as never) => {
    const slot = history?.slots[0];
    if (!round || slot.round === 0) return;
    const lanes = history
      .cellsIn(round.cells, slot, 4, 2)
      .map((text) => requestFields(text, slot).messages.toString('hex'));
    heard.push([id, slot.round, ...lanes.map((lane) => lane.replace(/(00)+$/, '')).sort()].join(' '));
    for (const stream of streams) stream.write(`${heard.length},`);
  };
  for (const user of users) {
    const stream = user.open('talk');
    stream.on('readable', () => {
      const piece = stream.read();
      if (piece === null) return;
      stream.write(`${user.number}:${piece};`);
      if (String(piece).includes('0,')) user.open('once').resume().end(`${user.number}`);
    });
  }
  for (const meddling of ['down', 'down and cut', 'up and cut', 'up', 'down and cut']) {
    await world.run(100 + 200 * random());
    held = { wire: `${meddling.split(' ')[0]} ${victim}`, until: world.now + 20 + 300 * random() };
    await world.run(100 * random());
    if (meddling.endsWith('cut')) world.cut();
    await world.run(600);
  }
  return heard;
}

const differs = async (seed) => (await transcripts(seed, 0)).join() !== (await transcripts(seed, 1)).join();

test('what the last mix hears does not depend on whose link was delayed or cut', async () => {
  const property = async (seed) => {
    const [first, second] = [await transcripts(seed, 0), await transcripts(seed, 1)];
    expect(first.length).toBeGreaterThan(100);
    expect(first).toEqual(second);
  };
  await fc.assert(fc.asyncProperty(fc.nat(), property), { numRuns: 4, endOnFailure: true });
});

test('it does if broadcasts are handed over as they come', async () => {
  const { follow } = OwnSlice.prototype;
  jest.spyOn(OwnSlice.prototype, 'follow').mockImplementation(function (...given) {
    follow.apply(this, given);
    this.handOver(this.history.steps);
  });
  expect(await differs(1)).toBe(true);
});

test('it does if an ended slice is not rehearsed', async () => {
  jest.spyOn(Member.prototype as never, 'rehearse' as never).mockImplementation(function () {
    const finish = (now) => {
      this.steppedAt = now;
      this.ended.shift().end();
    };
    return { finish };
  } as never);
  expect(await differs(1)).toBe(true);
});
