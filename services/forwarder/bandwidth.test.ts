import { Readable, Writable } from 'node:stream';
import { Bandwidth } from './bandwidth';

const RATE = 100_000;

beforeEach(() => jest.useFakeTimers({ doNotFake: ['nextTick'] }));
afterEach(() => jest.useRealTimers());

function flood(bandwidth, network, chunkBytes) {
  const flow = { bytes: 0, meter: bandwidth.meter(network) };
  const sink = new Writable({ write: (chunk, _, done) => done(void (flow.bytes += chunk.length)) });
  new Readable({
    read() {
      this.push(Buffer.alloc(chunkBytes));
    },
  })
    .pipe(flow.meter)
    .pipe(sink);
  return flow;
}

const sum = (flows) => flows.reduce((total, { bytes }) => total + bytes, 0);

test('the rate holds, and eight connections get a network no more than one', async () => {
  const bandwidth = new Bandwidth(RATE, () => {});
  const greedy = Array.from({ length: 8 }, () => flood(bandwidth, 'greedy', 65_536));
  const modest = flood(bandwidth, 'modest', 300);
  await jest.advanceTimersByTimeAsync(5000);
  expect(sum([...greedy, modest]) / (5.1 * RATE)).toBeCloseTo(1, 1);
  expect(modest.bytes / sum(greedy)).toBeCloseTo(1, 1);
  expect(greedy[0].bytes / greedy[7].bytes).toBeCloseTo(1, 1);
});

test('a newcomer has nothing saved up, and what one leaves goes to the others', async () => {
  const bandwidth = new Bandwidth(RATE, () => {});
  const first = flood(bandwidth, 'first', 4096);
  await jest.advanceTimersByTimeAsync(3000);
  const second = flood(bandwidth, 'second', 4096);
  await jest.advanceTimersByTimeAsync(2000);
  expect(second.bytes / RATE).toBeCloseTo(1, 1);
  second.meter.destroy();
  first.bytes = 0;
  await jest.advanceTimersByTimeAsync(1000);
  expect(first.bytes / RATE).toBeCloseTo(1, 1);
});
