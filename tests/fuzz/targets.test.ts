import { InputError } from '#libs/input';
import { allTargets } from './catalogue';
import { cut, exercise, MAX_INPUT_BYTES, surely } from './target';

const all = allTargets();

test.each(all)('$name accepts its seeds, and stands their halves and an empty input', async ({ target }) => {
  const seeds = (await target.seeds()).map((seed) => Buffer.from(seed));
  expect(seeds.length).toBeGreaterThan(0);
  for (const [index, seed] of seeds.entries()) {
    expect(seed.length).toBeLessThanOrEqual(MAX_INPUT_BYTES);
    expect([index, await exercise(target, seed)]).toEqual([index, true]);
    await exercise(target, seed.subarray(0, seed.length >> 1));
  }
  await exercise(target, Buffer.alloc(0));
});

test('no two targets share a name, and so a corpus', () => {
  expect(new Set(all.map(({ name }) => name)).size).toBe(all.length);
});

describe('the oracle', () => {
  const judge = (run) => exercise({ seeds: () => [], refusals: [InputError], run }, Buffer.alloc(1));
  const refuse = () => {
    throw new InputError('no');
  };

  test('lets only the documented error pass', async () => {
    expect(await judge(refuse)).toBe(false);
    await expect(judge((data) => data.readUInt32BE())).rejects.toThrow('outside');
    await expect(judge(() => surely(refuse))).rejects.toThrow('must accept');
  });

  test('reports a slow input', async () => {
    const usage = jest.spyOn(process, 'cpuUsage').mockReturnValue({ user: 2_000_000, system: 0 });
    await expect(judge(() => true)).rejects.toThrow('2000 ms');
    usage.mockRestore();
  });

  test('cuts without losing a byte', () => {
    const data = Buffer.from('a header that comes in several pieces');
    expect(cut(data).length).toBeGreaterThan(3);
    expect(Buffer.concat(cut(data))).toEqual(data);
  });
});
