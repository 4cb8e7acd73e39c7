import { startWithUndo } from './undo';

test.each([
  ['a stop', (done) => ({ stop: () => Promise.resolve(done.push('stop')) }), ['stop', 2, 1]],
  ['a stop with nothing of its own', () => ({}), [2, 1]],
  ['a failed start', () => Promise.reject(new Error('failed')), [2, 1, 'failed']],
])('%s undoes the steps last first', async (_, finish, expected) => {
  const done = [];
  await startWithUndo((undo) => {
    for (const step of [1, 2]) undo(() => done.push(step));
    return finish(done);
  }).then(
    (service) => service.stop(),
    (error) => done.push(error.message),
  );
  expect(done).toEqual(expected);
});
