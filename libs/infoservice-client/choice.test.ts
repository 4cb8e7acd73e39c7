import { countOperators, holderOf } from '#libs/descriptor';
import { cascadeOf } from '#tests/support/directory';
import { TestPki } from '#tests/support/pki';
import { CascadeChooser } from './choice';

const pki = new TestPki();
const LOAD = { users: 0, cells: 0 };

function listed(name, operators = [pki.operator('mix'), pki.operator('mix')], load = LOAD) {
  const cascade = cascadeOf(
    pki,
    operators.map((operator) => pki.leaf(operator)),
    { name },
  );
  return { cascade, operators: countOperators(cascade), load: load ?? undefined };
}

const listOf = (...cascades) => ({ cascades, refusals: [] });
const pick = (wishes, ...cascades) => new CascadeChooser(wishes).choose(listOf(...cascades)).name;
const alone = pki.operator('mix');
const [a, b, single, silent] = [
  listed('Ä'),
  listed('B'),
  listed('Single', [alone, alone]),
  listed('Silent', undefined, null),
];

test('an operator is the CA below the root, whatever it issues under itself', () => {
  expect([a.operators, single.operators]).toEqual([2, 1]);
  const [leaf, operator, root] = a.cascade.mixes[0].path;
  const ownCa = b.cascade.mixes[0].path[1];
  expect(holderOf([leaf, ownCa, operator, root]).operatorId).toBe(operator.keyFingerprint.toString('hex'));
  expect(holderOf([leaf, root]).operatorId).toBe(root.keyFingerprint.toString('hex'));
});

test('it stays with its choice, and after failures goes through the rest from best to worst', () => {
  let now = 1e9;
  const chooser = new CascadeChooser({}, () => now++);
  const list = listOf(single, silent, a, b);
  const order = Array.from({ length: 5 }, () => {
    const cascade = chooser.choose(list);
    for (let round = 0; round < 10; round++) expect(chooser.choose(list)).toBe(cascade);
    chooser.failed(cascade);
    return cascade.name;
  });
  expect([order.slice(0, 2).sort(), order.slice(2)]).toEqual([
    ['B', 'Ä'],
    ['Silent', 'Single', order[0]],
  ]);
});

test('listing many cascades wins an operator no more users', () => {
  const crowd = Array.from({ length: 19 }, () => listed('FairLimiter', [alone, pki.operator('mix')]));
  const picks = Array.from({ length: 300 }, () => pick({}, a, ...crowd));
  expect(picks.filter((name) => name === 'Ä').length).toBeGreaterThan(75);
});

test('wishes are met or refused, never bent', () => {
  const start = a.cascade.id.slice(0, 20);
  expect(pick({ cascade: 'a\u0308' }, a, b)).toBe('Ä');
  expect(pick({ cascade: start.toUpperCase() }, listed(start), a)).toBe('Ä');
  expect(() => pick({ cascade: start }, listed(start))).toThrow('no listed cascade has');
  expect(() => pick({ cascade: 'B' }, b, listed('b'))).toThrow('2 cascades are called');
  expect(() => pick({ minOperators: 3 }, a, single)).toThrow(
    '--min-operators: 3 are asked for, and the best listed cascade has 2',
  );
  expect(() => pick({ cascade: 'Single', minOperators: 2 }, a, single)).toThrow('"Single" has 1');
  expect(() => pick({})).toThrow('no cascade is listed');

  const chooser = new CascadeChooser({ minOperators: 2 });
  chooser.failed(a.cascade);
  expect(chooser.choose(listOf(a, single)).name).toBe('Ä');
});
