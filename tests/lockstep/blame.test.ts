// Who is thrown out when a cell is bad, a member is late, or a mix lies.
import { KickReason } from '#gen/mixcascade/entry/v1/entry';
import { EndCause, SliceMessage } from '#gen/mixcascade/lockstep/v1/lockstep';
import { buildSetup, PART_BYTES, wrapCell } from '#libs/lockstep';
import { Offenders } from '#services/mix/lockstep/entry/offenders';
import { LockstepWorld, watch } from '../support/lockstep-world';
import { noise } from '../support/sockets';

async function start(options = {}, count = 3) {
  const world = new LockstepWorld('blame', options);
  const users = await world.gather(count);
  const stream = users[0].open();
  const seen = watch(stream);
  const expectGoingOn = async () => {
    const { length } = seen.bytes;
    stream.write('ping');
    await world.until(() => seen.bytes.length === length + 4, 5000);
  };
  await expectGoingOn();
  const thrownOut = () => world.users.filter(({ isClosed }) => isClosed).map(({ number }) => number);
  return { world, users, stream, seen, expectGoingOn, thrownOut };
}

/** Changes the first message on a wire that `change` gives something for. */
function meddleOnce(world, onWire, change) {
  world.meddle = (wire, message) => {
    const changed = wire === onWire ? change(message) : undefined;
    if (changed) world.meddle = (_, same) => same;
    return changed || message;
  };
}

const spoilt = (bytes, at = 0) => Buffer.from(bytes).fill(bytes[at] ^ 1, at, at + 1);

describe.each([1, 2, 3])('a member whose cell is bad at mix %i', (position) => {
  test.each(['signed', 'unsigned'])('is thrown out, though it is %s, and the others go on', async (kind) => {
    const { world, users, expectGoingOn, thrownOut } = await start();
    meddleOnce(world, 'up 1', (message) => {
      const { lanes, history } = users[1].member.current;
      const hops = lanes.at(-1);
      const slot = history.slots[history.requested - history.steps - 1];
      const wrong = { ...hops[position - 1], keys: { request: Buffer.alloc(32) } };
      const inner = wrapCell(Buffer.alloc(slot.sizes.at(-1)), [wrong, ...hops.slice(position)], slot);
      const shown = kind === 'signed' ? inner : spoilt(inner, inner.length - 1);
      const bad = wrapCell(shown, hops.slice(0, position - 1), slot);
      return { ...message, cell: Buffer.concat([message.cell.subarray(0, -bad.length), bad]) };
    });
    await expectGoingOn();
    await expectGoingOn();
    expect(thrownOut()).toEqual([1]);
    expect(users[1]).toMatchObject({ reason: KickReason.PROTOCOL_ERROR, isOffence: true });
  });

  test('in round 0 is found by its seed', async () => {
    const { world, users, expectGoingOn, thrownOut } = await start();
    meddleOnce(world, 'up 2', (message) => {
      const { history, options } = users[2].member.current;
      if (history.steps > 0) return undefined;
      const keys = history.keys.with(position - 1, history.keys[position % 3]);
      return { ...message, cell: buildSetup(options.seed, users[2].key, { ...history, keys }).cell };
    });
    world.cut();
    await expectGoingOn();
    expect(world.ends).toContain(EndCause.BAD_SETUP);
    expect(thrownOut()).toEqual([2]);
  });
});

test('a mix that spoils a cell gets no secret for it, and has nobody thrown out', async () => {
  const { world, expectGoingOn, thrownOut } = await start();
  const accusations = [];
  let isDone = false;
  world.meddle = (wire, message) => {
    if (message.end?.accusation) accusations.push([wire, message.end.accusation]);
    if (wire !== 'to 3' || !message.round || isDone) return message;
    isDone = true;
    return { ...message, round: { ...message.round, cells: spoilt(message.round.cells) } };
  };
  await expectGoingOn();
  await expectGoingOn();
  expect(accusations).toEqual([['from 3', { round: expect.any(Number), lane: 0, secrets: [] }]]);
  expect(thrownOut()).toEqual([]);
});

test.each(['no', 'the true', 'a false'])(
  'an accusation of a good cell with %s secret is not traced',
  async (kind) => {
    const { world, expectGoingOn, thrownOut } = await start();
    const wires = [];
    let secrets;
    // The last mix spoils its own copy, so that its slice ends with an accusation of lane 0.
    world.meddle = (wire, message) => {
      if (message.end?.accusation) {
        wires.push(wire);
        message.end.accusation.secrets = secrets;
      }
      if (wire !== 'to 3' || !message.round || secrets) return message;
      const { keys } = world.mixes[2].entries.get(message.slice).slice.lanes.find(({ from }) => from === 0);
      secrets = { no: [], 'the true': [Buffer.from(keys.secret)], 'a false': [Buffer.alloc(32)] }[kind];
      return { ...message, round: { ...message.round, cells: spoilt(message.round.cells) } };
    };
    await expectGoingOn();
    await expectGoingOn();
    expect(world.ends).toContain(EndCause.BAD_CELL);
    expect(wires).toEqual(['from 3']);
    expect(thrownOut()).toEqual([]);
  },
);

test.each([
  ['spoils a cell of round 0', (cells) => spoilt(cells)],
  [
    'sends one lane twice',
    (cells) => Buffer.concat([cells.subarray(0, 1200), cells.subarray(0, 1200), cells.subarray(2400)]),
  ],
])('a mix that %s has nobody thrown out', async (_, change) => {
  const { world, expectGoingOn, thrownOut } = await start();
  meddleOnce(world, 'to 3', ({ round, ...rest }) => {
    return round?.commitments.length > 0 && { ...rest, round: { ...round, cells: change(round.cells) } };
  });
  world.cut();
  await expectGoingOn();
  expect(world.ends).toContain(EndCause.BAD_SETUP);
  expect(thrownOut()).toEqual([]);
});

test('a first mix cannot put a lane of its own in place of a member of the roster', async () => {
  const { world, users, expectGoingOn, thrownOut } = await start();
  const reached = [];
  world.atExit = ({ slice, round }) => round && reached.push(slice);
  let forged;
  meddleOnce(world, 'to 1', ({ round, slice }) => {
    const { history } = world.mixes[0].entries.get(slice)?.slice ?? {};
    if (!round || history.steps > 0) return undefined;
    forged = slice;
    const { cell } = buildSetup(Buffer.alloc(32, 7), users[0].key, { ...history, generations: 1 });
    return { slice, round: { ...round, cells: Buffer.concat([cell, round.cells.subarray(cell.length)]) } };
  });
  world.cut();
  await expectGoingOn();
  expect(reached.filter((slice) => slice === forged)).toHaveLength(1);
  expect(thrownOut()).toEqual([]);
});

test('a later mix passes on no round 1 that a member has not confirmed', async () => {
  const { world } = await start();
  const rounds = [];
  world.atExit = ({ round }) => round?.confirmations.length > 0 && rounds.push(round);
  meddleOnce(world, 'to 2', ({ round, ...rest }) => {
    const confirmations = round?.confirmations.length > 0 && spoilt(round.confirmations);
    return confirmations && { ...rest, round: { ...round, confirmations } };
  });
  world.cut();
  await world.until(() => world.ends.includes(EndCause.MIX_AT_FAULT));
  expect(rounds).toEqual([]);
});

test('a member who claims that its lane was left out, when it was not, is thrown out', async () => {
  const { world, users, expectGoingOn, thrownOut } = await start();
  meddleOnce(world, 'up 1', ({ slice, confirmation, cell }) => {
    const { seed } = users[1].member.current.options;
    return confirmation.length > 0 && { slice, seed: Buffer.from(seed), cell, confirmation };
  });
  world.cut();
  await expectGoingOn();
  expect(thrownOut()).toEqual([1]);
});

test('a member gives no seed once its lane has carried anything', async () => {
  const { world, users } = await start();
  const seeds = [];
  world.meddle = (_, message) => (message.seed?.length > 0 && seeds.push(message), message);
  const { slice } = users[0].member.current;
  users[0].member.receive(SliceMessage.create({ slice, end: { cause: EndCause.BAD_SETUP } }), world.now);
  await world.run(1000);
  expect(seeds).toEqual([]);
});

test('a member hands over nothing that a mix has not signed', async () => {
  const { world, users, stream, seen } = await start();
  meddleOnce(world, 'down 0', ({ broadcast, ...rest }) => {
    const signatures = broadcast.body.length > 0 && spoilt(broadcast.signatures, 64);
    return signatures && { ...rest, broadcast: { ...broadcast, signatures } };
  });
  stream.write('more');
  await world.until(() => seen.error);
  expect(users[0].fault).toBe('a broadcast is not signed by every mix');
  expect(String(seen.bytes)).toBe('ping');
});

test.each([
  ['leaves no request possible', { requests: 0 }],
  ['is too quick', { spacingMs: 14 }],
  ['is too slow', { spacingMs: 1001 }],
  ['is too large', { requestBytes: [64, 12_225] }],
  ['has too many in flight', { requests: 33 }],
])('a pace that %s reaches no member, and has nobody thrown out', async (_, pace) => {
  const { world, thrownOut } = await start();
  await world.run(10_000);
  meddleOnce(world, 'from 4', (message) => ({ ...message, broadcast: { ...message.broadcast, ...pace } }));
  await world.run(1000);
  expect(world.ends.at(-1)).toBe(EndCause.MIX_AT_FAULT);
  expect(thrownOut()).toEqual([]);
});

test('a broadcast that schedules no request may hold no parts', async () => {
  const { world, stream } = await start();
  meddleOnce(world, 'from 4', (message) => ({
    ...message,
    broadcast: { ...message.broadcast, requests: 5 },
  }));
  await world.run(30);
  const body = Buffer.alloc(PART_BYTES);
  meddleOnce(world, 'from 4', (message) => ({
    ...message,
    broadcast: { ...message.broadcast, requests: 0, body },
  }));
  stream.write('more');
  await world.until(() => world.ends.includes(EndCause.MIX_AT_FAULT), 500);
});

test('if the mixes differ on the history, all members are sent away alike, and none is blamed', async () => {
  const { world, users } = await start();
  const end = { cause: EndCause.PLANNED };
  meddleOnce(world, 'from 3', ({ slice, broadcast }) => broadcast && SliceMessage.create({ slice, end }));
  await world.until(() => users.some(({ isClosed }) => isClosed));
  for (const user of users) expect(user).toMatchObject({ reason: KickReason.CASCADE_DOWN, isOffence: false });
});

test('a slice has one successor', async () => {
  const { world } = await start();
  const refused = [];
  world.meddle = (wire, message) => {
    if (wire === 'from 2' && message.end?.cause === EndCause.REFUSED) refused.push(message.slice);
    return wire === 'to 2' && message.offer ? [message, { ...message, slice: 999 }] : message;
  };
  world.cut();
  await world.run(500);
  expect(refused).toEqual([999]);
});

test('a member that has missed a broadcast leaves, and the others resume', async () => {
  const { world, users, expectGoingOn } = await start();
  const seen = watch(users[1].open());
  await world.run(300);
  let isMissing = false;
  world.meddle = (wire, message) =>
    wire === 'down 1' && message.broadcast && !isMissing ? void (isMissing = true) : message;
  await world.until(() => isMissing);
  world.cut();
  await expectGoingOn();
  expect(users[1].fault).toMatch('a history that this client was not shown');
  expect([seen.error?.message, users[0].member.users]).toEqual(['closed', 2]);
});

test('a spoilt part ends the streams of its lane, and changes nothing on the wire', async () => {
  const { world, stream, seen, thrownOut } = await start();
  const ends = world.ends.length;
  meddleOnce(world, 'from 4', ({ broadcast, ...rest }) => {
    return (
      broadcast.body.length > 0 && { ...rest, broadcast: { ...broadcast, body: spoilt(broadcast.body, 20) } }
    );
  });
  stream.write('more');
  await world.run(5000);
  expect(seen.error?.message).toMatch('a part does not open');
  expect([thrownOut(), world.ends.length]).toEqual([[], ends]);
});

describe('lateness', () => {
  test('a member who freezes holds the others up for under three seconds', async () => {
    const { world, users, expectGoingOn } = await start();
    const frozenAt = world.now;
    users[1].isFrozen = true;
    await expectGoingOn();
    expect(world.now - frozenAt).toBeLessThan(3000);
    expect(users[1]).toMatchObject({ reason: KickReason.LATE, isOffence: true });
  });

  test.each([300, 1400])('a member who stalls for %i ms again and again is soon thrown out', async (ms) => {
    const { world, users } = await start();
    world.delayOf = (wire) => (wire === 'up 1' ? ms : 2);
    await world.until(() => users[1].isClosed, 5000);
    expect(users[1].reason).toBe(KickReason.LATE);
  });

  test('a distant member stays, and so does one with a hiccup now and then', async () => {
    const world = new LockstepWorld();
    const hasHiccup = () => world.now % 10_000 > 9970;
    world.delayOf = (wire) => (wire.endsWith('p 1') ? 300 : wire === 'up 2' && hasHiccup() ? 700 : 2);
    const users = await world.gather(3);
    world.onConnect = (stream) => stream.on('data', () => stream.write('x'));
    const stream = users[0].open();
    stream.on('data', () => stream.write('x')).write('x');
    await world.run(35_000);
    expect(users.map(({ isClosed }) => isClosed)).toEqual([false, false, false]);
  });

  test('a member who claims distance and a backlog can still be no later than six times the slack', async () => {
    const world = new LockstepWorld();
    let delayMs = 290;
    world.delayOf = (wire) => (wire === 'up 1' ? delayMs : 2);
    const users = await world.gather(2);
    world.onConnect = (stream) => stream.resume();
    noise(Infinity).pipe(users[1].open());
    await world.run(2000);
    expect(users[1].isClosed).toBe(false);
    delayMs = 800;
    await world.until(() => users[1].isClosed, 15_000);
  });

  test('joiners who spoil one slice after another cannot keep a cohort standing', async () => {
    const { world, stream, seen } = await start();
    const heldUp = [];
    const before = seen.bytes.length;
    stream.on('data', () => stream.write('x')).write('x');
    for (let visit = 0; visit < 8; visit++) {
      const visitor = Object.assign(world.join(), { isFrozen: true });
      await world.run(900);
      heldUp.push(world.cohort.isHeldUpBy(visitor, world.now));
      world.leave(visitor);
    }
    expect(heldUp.filter(Boolean).length).toBeGreaterThanOrEqual(1);
    expect(heldUp.filter(Boolean).length).toBeLessThanOrEqual(2);
    expect(seen.bytes.length - before).toBeGreaterThan(50);
  });

  test('a cohort makes fewer offers than clients put up with', async () => {
    const { world } = await start({ length: 2 }, 1);
    world.delayOf = () => 0;
    const [startedAt, before] = [world.now, world.ends.length];
    while (world.ends.length < before + 70) await world.run(10).then(() => world.cut());
    expect(world.now - startedAt).toBeGreaterThan(9000);
  });

  test('a member cannot outrun the pace', async () => {
    const { world, users } = await start({}, 1);
    Object.defineProperty(users[0].member, 'steppedAt', { get: () => -Infinity, set() {} });
    await world.until(() => users[0].isClosed);
    expect(users[0].reason).toBe(KickReason.PROTOCOL_ERROR);
  });

  test('the client warns of frequent stalls, and of frequent early ends, but not of calm or of joins', async () => {
    const { world, users } = await start({ slackMs: 2000 });
    const warns = () => users[0].member.interference.isFrequent(world.now);
    for (let join = 0; join < 5; join++) await world.gather(1);
    expect(warns()).toBe(false);
    world.delayOf = (wire) => (wire === 'down 1' && world.now % 1000 < 300 ? 500 : 2);
    await world.until(warns);
    world.delayOf = () => 2;
    await world.until(() => !warns(), 70_000);
    for (const user of world.users.slice(3, 7)) await world.run(1000).then(() => world.leave(user));
    await world.until(warns, 2000);
  });

  test('a network waits longer after each offence, and after many short visits', () => {
    const offenders = new Offenders();
    const waitFrom = (start) => {
      let now = start;
      while (offenders.isBarred('a', now)) now += 1000;
      return now - start;
    };
    const waits = [0, 1, 2, 3, 4, 20].map(
      (turn) => (offenders.noteOffence('a', turn * 3e5), waitFrom(turn * 3e5)),
    );
    expect(waits).toEqual([30_000, 60_000, 120_000, 240_000, 240_000, 30_000]);
    for (let visit = 0; visit < 16; visit++) offenders.noteVisit('b', 0, 1000);
    offenders.noteVisit('b', -30_000, 1000);
    expect(offenders.isBarred('b', 1000)).toBe(false);
    offenders.noteVisit('b', 0, 1000);
    expect(offenders.isBarred('b', 1000)).toBe(true);
  });
});
