import { runScript, scriptOf } from '#tests/support/entry-model';
import type { Target } from '../target';

const visit = [
  ['connect'],
  ['build'],
  ['cells', 0, 200],
  ['endBatch'],
  ['replies', 0, 255],
  ['endBatch'],
  ['close', 0, 1],
];
const crowd = [0, 1, 2, 3].flatMap((user) => [
  ['connect', 0, user],
  ['createMany', user, 255],
  ['stall', user],
  ['wait', 0, 99],
]);

export const targets: Record<string, Target> = {
  'entry-state': {
    seeds: () => [0, 1, 2, 3].flatMap((mode) => [scriptOf(mode, visit), scriptOf(mode, crowd)]),
    refusals: [],
    run: runScript,
  },
};
