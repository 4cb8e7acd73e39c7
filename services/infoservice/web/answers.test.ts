import { Answer } from './answers';

afterEach(() => jest.useRealTimers());

test('a small answer ends with its revision; a large one is kept for ten times what it cost', () => {
  jest.useFakeTimers();
  const render = (bytes) => () => (jest.advanceTimersByTime(500), 'x'.repeat(bytes));
  const [small, large] = [100, 1_000_000].map((bytes) => new Answer(1, 'text/plain', render(bytes), {}));
  jest.advanceTimersByTime(4999);
  expect([small.serves(1), small.serves(2), large.serves(2)]).toEqual([true, false, true]);
  jest.advanceTimersByTime(2);
  expect([large.serves(1), large.serves(2)]).toEqual([true, false]);
});
