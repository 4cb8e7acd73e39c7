import { overBound } from './backlog';

test('those most to blame go first, and no more of them than needed', () => {
  const holders = [
    { name: 'honest', backlogBytes: 50, blame: 50 },
    { name: 'small hog', backlogBytes: 30, blame: 70 },
    { name: 'large hog', backlogBytes: 40, blame: 70 },
  ];
  const dropped = (maxBytes) => overBound(holders, maxBytes, ({ blame }) => blame).map(({ name }) => name);
  expect([120, 119, 79].map(dropped)).toEqual([[], ['large hog'], ['large hog', 'small hog']]);
});
