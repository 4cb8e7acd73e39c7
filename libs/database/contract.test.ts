import fc from 'fast-check';
import { InputError } from '#libs/input';
import { Cleanup, eventually } from '#tests/support/processes';
import { startRedis } from '#tests/support/servers';
import { note, notes, openReplica, record } from '#tests/support/stores';
import { QuotaError } from './database';
import { exportEntries, importEntries } from './transfer';

const cleanup = new Cleanup();
let redis;
let installations = 0;
beforeAll(async () => (redis = await startRedis(cleanup)));
afterAll(() => cleanup.run());

describe.each(['memory', 'Redis'])('a database in %s', (backend) => {
  const own = new Cleanup();
  afterEach(() => own.run());

  async function open(limits = {}) {
    const clock = { now: Date.now() };
    const flags = backend === 'Redis' ? { redisUrl: redis.url, installation: `i${installations++}` } : {};
    return {
      clock,
      ...(await openReplica(own, flags, { kind: { ...notes, ...limits }, now: () => clock.now })),
    };
  }

  test('stores only what is unknown or newer', async () => {
    const { database } = await open();
    const outcomes = [];
    for (const [version, updatedAtMs] of [
      [2, 10],
      [2, 10],
      [1, 99],
      [2, 9],
      [2, 11],
      [10, 1],
      [9, 50],
    ]) {
      outcomes.push(await database.update(note('a', version, { updatedAtMs })));
    }
    expect(outcomes).toEqual([true, false, false, false, true, true, false]);
    expect(database.get('a')).toMatchObject({ version: 10, updatedAtMs: 1 });
  });

  test('tells the largest versions apart, and refuses numbers that are not whole', async () => {
    const { database } = await open();
    expect(await database.update(note('a', Number.MAX_SAFE_INTEGER - 1))).toBe(true);
    expect(await database.update(note('a', Number.MAX_SAFE_INTEGER))).toBe(true);
    for (const version of [NaN, 1.5, -1])
      await expect(database.update(note('b', version))).rejects.toThrow('whole');
  });

  test('an expired update removes the entry, and an older one cannot bring it back', async () => {
    const { database, clock } = await open();
    await database.update(note('a', 1));
    expect(await database.update(note('a', 3, { expiresAtMs: 0 }))).toBe(true);
    expect(await database.update(note('b', 3, { expiresAtMs: 0 }))).toBe(true);
    clock.now += 400_000;
    expect([await database.update(note('a', 2)), await database.update(note('b', 2))]).toEqual([
      false,
      false,
    ]);
    expect([database.list(), database.remembered('a').version]).toEqual([[], 3]);
    expect(await database.update(note('a', 4))).toBe(true);
    clock.now += 200_000;
    expect(database.remembered('b')).toBeUndefined();
    expect(await database.update(note('b', 1, { expiresAtMs: clock.now + 1 }))).toBe(true);
  });

  test('no read gives an expired entry, and entries go in order of expiry', async () => {
    const { database, clock } = await open();
    for (const [id, life] of Object.entries({ c: 30, a: 10, d: 40, b: 20 })) {
      await database.update(note(id, 1, { expiresAtMs: clock.now + life }));
    }
    const events = record(database);
    clock.now += 30;
    expect([database.get('c'), database.count(), database.random().id]).toEqual([undefined, 1, 'd']);
    expect(events).toEqual(['snapshot a1 b1 c1 d1', 'removed a1', 'removed b1', 'removed c1']);
    clock.now += 10;
    await eventually(() => events.at(-1) === 'removed d1');
    expect(database.random()).toBeUndefined();
  });

  test('a random entry can be any of them', async () => {
    const { database } = await open();
    for (const id of 'abcd') await database.update(note(id));
    await database.remove('b');
    expect(new Set(Array.from({ length: 300 }, () => database.random().id))).toEqual(new Set('acd'));
  });

  test('an observer gets a snapshot and then each change, until it leaves', async () => {
    const { database } = await open();
    await database.update(note('a'));
    database.observe(() => {
      throw new Error('a faulty observer');
    });
    const left = [];
    database.observe((event) => left.push(event.type))();
    const events = record(database);
    await database.update(note('b'));
    await database.update(note('a', 2));
    await database.update(note('a', 2));
    expect([await database.remove('b'), await database.remove('b')]).toEqual([true, false]);
    await database.clear();
    await database.update(note('a'));
    expect(events).toEqual(['snapshot a1', 'added b1', 'renewed a2', 'removed b1', 'cleared', 'added a1']);
    expect(left).toEqual(['snapshot']);
  });

  test('observers that join amid writes see no gap and no repeat', async () => {
    const { database } = await open();
    const watchers = [];
    database.observe(() => watchers.push(record(database)));
    await Promise.all(Array.from({ length: 30 }, (_, index) => database.update(note(`n${index}-`))));
    expect(watchers).toHaveLength(31);
    for (const lines of watchers) {
      const seen = lines.flatMap((line) => line.split(' ').slice(1));
      expect([seen.length, new Set(seen).size]).toEqual([30, 30]);
    }
  });

  test('limits the entries of the kind and of each owner', async () => {
    const { database, clock } = await open({ maxEntries: 3, maxEntriesPerOwner: 2 });
    const racing = await Promise.allSettled([...'abc'].map((id) => database.update(note(id), 'an owner')));
    expect(racing.map(({ reason }) => reason?.message)).toEqual([
      undefined,
      undefined,
      expect.stringMatching('owner'),
    ]);
    expect(await database.update(note('a', 2), 'an owner')).toBe(true);
    await database.update(note('d'), 'another');
    await expect(database.update(note('e'), 'another')).rejects.toThrow(QuotaError);
    await database.remove('a');
    expect(await database.update(note('c'), 'an owner')).toBe(true);
    clock.now += notes.maxLifetimeMs;
    for (const id of 'xy') expect(await database.update(note(id), 'an owner')).toBe(true);
  });

  test('counts uses against a rate limit', async () => {
    const { store, clock } = await open();
    const waits = await Promise.all([1, 2, 3, 4].map(() => store.limit('key', { max: 3, windowMs: 60_000 })));
    expect(waits.slice(0, 3)).toEqual([0, 0, 0]);
    expect(waits[3]).toBeGreaterThan(30_000);
    const brief = { max: 1, windowMs: 50 };
    expect(await store.limit('other', brief)).toBe(0);
    clock.now += 50;
    await eventually(async () => (await store.limit('other', brief)) === 0);
  });

  test.each(['json', 'xml'])('exports as %s, and verifies what it imports', async (format) => {
    const [{ database: source }, { database: target }] = [await open(), await open()];
    const [odd, known] = [note('<a> & "ü"'), note('known')];
    for (const entry of [odd, known, note('<forged>')]) await source.update(entry);
    await target.update(known);
    const exported = () => exportEntries(source.kind, source.list(), format);
    const imported = (text) =>
      importEntries([target.kind.name], text, async (data) => {
        const entry = target.kind.decode(data);
        if (entry.id === '<forged>') throw new InputError('bad signature');
        return target.update(entry);
      });
    const text = exported();
    const refused = [{ id: '<forged>', cause: 'bad signature' }];
    expect(await imported(text)).toEqual({ changed: 1, unchanged: 1, refused });
    expect(target.list()).toEqual([known, odd]);
    await expect(imported(text.slice(0, -12))).rejects.toThrow('not well-formed');
    await expect(imported(text.replace('notes', 'mixes'))).rejects.toThrow('of mixes');
    await expect(imported(text.replace(/(Version\D+)1/, '$12'))).rejects.toThrow('formatVersion');
    await expect(imported('{}')).rejects.toThrow('formatVersion is missing');
    await source.clear();
    expect((await imported(exported())).changed).toBe(0);
  });

  test('behaves like a plain model, whatever the order of updates and time', async () => {
    const { database, clock } = await open({ maxLifetimeMs: 50 });
    const step = fc.record({
      id: fc.constantFrom(...'abcdefgh'),
      version: fc.nat(5),
      life: fc.nat(50),
      wait: fc.nat(12),
    });
    const property = fc.asyncProperty(fc.array(step, { minLength: 30, maxLength: 60 }), async (steps) => {
      await database.clear();
      const model = new Map();
      for (const { id, version, life, wait } of steps) {
        clock.now += wait;
        const known = model.get(id);
        const isNew = known === undefined || known.at + 50 <= clock.now || known.entry.version < version;
        const entry = note(id, version, { expiresAtMs: clock.now + life });
        if (isNew) model.set(id, { entry, at: clock.now });
        expect(await database.update(entry)).toBe(isNew);
        const live = [...model.values()].map((row) => row.entry).filter((row) => row.expiresAtMs > clock.now);
        expect(new Set(database.list())).toEqual(new Set(live));
      }
    });
    await fc.assert(property, { numRuns: 15 });
  });
});
