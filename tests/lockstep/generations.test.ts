// Whose a lane can be, as members come and go.
import { EndCause } from '#gen/mixcascade/lockstep/v1/lockstep';
import { MAX_GENERATIONS } from '#libs/lockstep';
import { LockstepWorld, watch } from '../support/lockstep-world';

async function expectEcho(world, stream, seen) {
  const { length } = seen.bytes;
  stream.write('ping');
  await world.until(() => seen.bytes.length === length + 4);
}

async function talker(world, user) {
  const stream = user.open();
  const seen = watch(stream);
  await expectEcho(world, stream, seen);
  return { stream, seen };
}

test("a newcomer's lane is as new as one of every other member's, though all have streams open", async () => {
  const world = new LockstepWorld();
  const veterans = await world.gather(3);
  const old = [];
  for (const user of veterans) old.push(await talker(world, user));
  const lanesAtExit = () => [...world.broadcaster.running.values()][0].seats.map(({ exit }) => exit);
  const known = lanesAtExit();
  const [newcomer] = await world.gather(1);
  for (const user of [...veterans, newcomer]) await talker(world, user);

  const inUse = lanesAtExit().filter(({ lane }) => lane.size > 0);
  expect(inUse.map(({ lane }) => lane.size)).toEqual([1, 1, 1, 1, 1, 1, 1]);
  expect(inUse.filter((lane) => !known.includes(lane))).toHaveLength(4);
  for (const { stream, seen } of old) await expectEcho(world, stream, seen);
  expect([veterans[0], newcomer].map(({ member }) => [member.users, member.continuity.leastCrowd])).toEqual([
    [4, 3],
    [4, 4],
  ]);
});

test('a cohort takes nobody while streams hold all its generations, and again once one is spent', async () => {
  const world = new LockstepWorld('full', { length: 2, rateClass: 0 });
  const [first] = await world.gather(1);
  const held = [await talker(world, first)];
  while (world.cohort.takesMembers) {
    const [visitor] = await world.gather(1);
    held.push(await talker(world, first));
    world.leave(visitor);
  }
  expect(held).toHaveLength(MAX_GENERATIONS);
  for (const { stream, seen } of held) await expectEcho(world, stream, seen);
  held.splice(2, 1)[0].stream.destroy();
  await world.until(() => world.cohort.takesMembers);
  await world.gather(1);
  for (const { stream, seen } of held) await expectEcho(world, stream, seen);
});

test('a stream that is opened as someone joins is not lost, however long its name', async () => {
  const world = new LockstepWorld('long', { rateClass: 0 });
  world.onConnect = (stream) => stream.pipe(stream);
  const [user] = await world.gather(1);
  world.join();
  await world.until(() => world.ends.length > 0);
  const seen = watch(user.open('x'.repeat(255)).end('ping'));
  await world.until(() => seen.ended);
  expect(String(seen.bytes)).toBe('ping');
});

test('streams go on only while enough members have been there all along', async () => {
  const world = new LockstepWorld();
  const [careful, ...others] = await world.gather(3, { minUsers: 2 });
  const { stream, seen } = await talker(world, careful);
  await world.gather(2);
  const younger = await talker(world, careful);
  world.leave(others[0]);
  await expectEcho(world, stream, seen);
  expect([careful.member.users, careful.member.continuity.leastCrowd]).toEqual([4, 2]);
  world.leave(others[1]);
  await world.until(() => seen.error);
  expect(seen.error.code).toBe('too-few-users');
  await expectEcho(world, younger.stream, younger.seen);
});

test('a newcomer who is given no new generation counts nobody', async () => {
  const world = new LockstepWorld();
  const [veteran] = await world.gather(2);
  world.meddle = (wire, message) => {
    if (wire === 'to 1' && message.offer) message.offer.terms.fresh = false;
    return message;
  };
  const newcomer = world.join();
  await world.until(() => newcomer.member.current?.history.steps > 2);
  expect([newcomer.member.users, veteran.member.users]).toEqual([0, 2]);
});

test("a member who is shown its cohort's first offer again leaves, and is no longer counted", async () => {
  const world = new LockstepWorld();
  let replay;
  world.meddle = (wire, message) => ((replay ??= wire === 'down 0' ? message : undefined), message);
  const [user, other] = await world.gather(2);
  world.meddle = (wire, message) => (wire === 'down 0' && message.offer ? [replay, message] : message);
  world.cut();
  await world.until(() => other.member.users === 1);
  expect(replay.offer.terms.previous).toHaveLength(0);
  expect(user.fault).toMatch(/a history that this client was not shown/);
});

describe('a newcomer from whom its first broadcast is kept', () => {
  /** The other member has it, and so begins a generation with both. The next slice keeps only that. */
  async function keepInTheDark(alterTerms) {
    const world = new LockstepWorld();
    const [veteran] = await world.gather(1);
    let isKept = false;
    world.meddle = (wire, message) => {
      if (wire === 'to 1' && message.offer && isKept) alterTerms(message.offer.terms, veteran);
      if (wire !== 'down 1' || !message.broadcast || isKept) return message;
      isKept = true;
      world.cut();
    };
    const newcomer = world.join();
    await world.until(() => isKept);
    await world.run(3000);
    return { veteran, newcomer };
  }

  test('leaves if the terms say that it was there', async () => {
    const { veteran, newcomer } = await keepInTheDark(() => {});
    expect(newcomer.fault).toMatch(/wrong about whether this client is new/);
    expect(veteran.member.users).toBe(1);
  });

  test('is not counted if the terms say that it was not', async () => {
    const { veteran, newcomer } = await keepInTheDark((terms, { key: known }) => {
      terms.newcomers = 1 << terms.roster.findIndex((key) => !key.equals(known));
    });
    expect(newcomer.isClosed).toBe(false);
    expect([veteran.member.users, newcomer.member.users]).toEqual([1, 0]);
  });
});

test('members leave if the terms stop draining, since a newcomer would count them', async () => {
  const world = new LockstepWorld();
  const users = await world.gather(2);
  await talker(world, users[0]);
  world.cohort.draining = true;
  await world.until(() => users.every(({ member }) => member.draining));
  world.cohort.draining = false;
  await world.until(() => users.every(({ isClosed }) => isClosed));
  expect(users[0].fault).toMatch(/takes back that the cascade is draining/);
});

test("a mix cannot move a lane's cell to another generation", async () => {
  const world = new LockstepWorld();
  await world.gather(2);
  world.meddle = (wire, message) => {
    if (wire === 'to 3' && message.round?.commitments.length > 0) {
      const { cells } = message.round;
      message.round.cells = Buffer.concat([cells.subarray(1200), cells.subarray(0, 1200)]);
    }
    return message;
  };
  world.join();
  await world.until(() => world.ends.includes(EndCause.BAD_SETUP), 10_000);
  expect(world.users[2].member.users).toBe(0);
});
