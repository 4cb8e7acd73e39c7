// Whose a lane can be, as members come and go.
import { KickReason } from '#gen/mixcascade/entry/v1/entry';
import { EndCause } from '#gen/mixcascade/lockstep/v1/lockstep';
import { MAX_GENERATIONS } from '#libs/lockstep';
import { streamsAllowed } from '#services/mix/lockstep/exit/exit-lane';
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

test("the round of a newcomer's first open does not show whose broadcast was delayed", async () => {
  const world = new LockstepWorld('served', { slackMs: 1000 });
  await world.gather(1);
  const rounds = [];
  let [round, isHeld] = [0, false];
  world.atExit = (message, slice) => message.round && (round = slice.history.slots[0].round);
  world.onConnect = () => rounds.push(round);
  world.meddle = (wire, message) => {
    if (wire === 'from 4' && message.broadcast && round === 0) message.broadcast.requests = 20;
    return message;
  };
  world.delayOf = (wire) => (wire === 'down 1' && round === 1 && !isHeld && (isHeld = true) ? 150 : 2);
  world.cohort.joinsAt = world.now + 100;
  const waiting = new Set([world.join(), world.join()]);
  await world.until(() => {
    for (const user of waiting) if (user.member.users > 0 && waiting.delete(user)) user.open();
    return rounds.length === 2;
  });
  expect([isHeld, rounds]).toEqual([true, [2, 2]]);
});

test('streams that do not go on are reset after the write, whose time would show them', async () => {
  const world = new LockstepWorld();
  const [careful, other] = await world.gather(2, { minUsers: 2 });
  const { stream } = await talker(world, careful);
  const atWrites = [];
  world.meddle = (wire, message) => {
    if (wire === 'up 0' && message.confirmation.length > 0) atWrites.push(stream.destroyed);
    return message;
  };
  world.leave(other);
  await world.until(() => stream.destroyed);
  expect(atWrites).toEqual([false]);
});

test('an upload in an older generation leaves room to open the longest name', async () => {
  const world = new LockstepWorld('room', { rateClass: 0, length: 2 });
  world.onConnect = (stream, host) => (host === 'sink' ? stream.resume() : stream.pipe(stream));
  const [uploader] = await world.gather(1);
  const upload = uploader.open('sink');
  upload.write(Buffer.alloc(200_000));
  const [newcomer] = await world.gather(1);
  const seen = watch(newcomer.open('x'.repeat(255)).end('ping'));
  await world.until(() => seen.ended, 1500);
  expect(upload.sentBytes).toBeLessThan(200_000);
});

test('a newcomer for whom a mix has no room is sent away alone', async () => {
  const world = new LockstepWorld('refused', { rateClass: 0 });
  world.mixes[1].options.maxLanes = 7;
  const veterans = await world.gather(3);
  const { stream, seen } = await talker(world, veterans[0]);
  const newcomer = world.join();
  await world.until(() => newcomer.isClosed);
  await expectEcho(world, stream, seen);
  expect(newcomer).toMatchObject({ reason: KickReason.FULL, isOffence: false });
  expect(world.cohort.members.size).toBe(3);
});

test('the last generation stays taken while its slice waits to be offered again', async () => {
  const world = new LockstepWorld('retry', { rateClass: 0, length: 2 });
  const [holder] = await world.gather(1);
  holder.open();
  while (holder.member.continuity.generations.length < MAX_GENERATIONS - 1) {
    const [visitor] = await world.gather(1);
    await talker(world, holder);
    world.leave(visitor);
  }
  await talker(world, holder);
  world.meddle = (wire, message) => {
    if (wire === 'to 2' && message.round?.commitments.length > 0) message.round.cells.fill(1);
    return message;
  };
  world.join();
  await world.until(() => world.ends.includes(EndCause.BAD_SETUP) && world.cohort.sliceId === undefined);
  expect(world.cohort.takesMembers).toBe(false);
});

test('as the exit fills, the lanes that hold most are refused first', () => {
  const allowed = [0, 512, 768, 1008, 1023, 1024].map((connections) => streamsAllowed(connections, 1024));
  expect(allowed).toEqual([500, 500, 250, 16, 1, 0]);
});
