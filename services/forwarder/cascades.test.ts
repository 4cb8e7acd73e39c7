import { KnownCascades } from './cascades';

afterEach(() => jest.useRealTimers());

test('the volunteer is warned once of a cascade whose every address is refused', async () => {
  jest.useFakeTimers();
  const hosts = {
    refused: ['127.0.0.1', '::1'],
    named: ['127.0.0.1', 'mix.example.org'],
    open: ['::1', '8.8.8.8'],
  };
  const cascades = Object.entries(hosts).map(([id, list]) => ({
    cascade: { id, entryAddresses: list.map((host) => ({ host, port: 1 })), expiresAt: Infinity },
  }));
  const source = { read: jest.fn().mockResolvedValue({ cascades, refusals: [] }), close() {} };
  const log = { warn: jest.fn(), info() {} };
  const known = new KnownCascades(source, [], log, () => {});
  await jest.advanceTimersByTimeAsync(90_000);
  known.close();
  expect(source.read).toHaveBeenCalledTimes(2);
  expect(log.warn.mock.calls).toEqual([
    [{ cascade: 'refused' }, expect.stringContaining('--private-ranges')],
  ]);
});

test('a cascade that its source no longer vouches for is not relayed to', async () => {
  jest.useFakeTimers();
  const cascade = {
    id: 'revoked',
    entryAddresses: [{ host: 'mix.example.org', port: 1 }],
    expiresAt: Infinity,
  };
  const read = jest.fn().mockRejectedValue(new Error('no InfoService answered'));
  read.mockResolvedValueOnce({ cascades: [{ cascade }], refusals: [] });
  const onChange = jest.fn();
  const known = new KnownCascades({ read, close() {} }, [], { warn() {}, info() {} }, onChange);
  await jest.advanceTimersByTimeAsync(1000);
  expect(known.list()).toEqual([cascade]);
  await jest.advanceTimersByTimeAsync(60_000);
  known.close();
  expect([known.list(), onChange.mock.calls.length]).toEqual([[], 2]);
});
