import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { LookupQueue } from './lookup-queue';
import { dnsResolver } from './resolver';

/** A DNS server that never answers for a name with "slow" in it, and has 192.0.2.1 for all others. */
async function withServer(test) {
  const server = createSocket({ type: 'udp4', recvBufferSize: 2 ** 22 });
  server.on('message', (query, { port, address }) => {
    if (query.includes('slow')) return;
    const end = query.indexOf(0, 12) + 5;
    const isA = query.readUInt16BE(end - 4) === 1;
    const head = Buffer.from(`${query.toString('hex', 0, 2)}81800001000${Number(isA)}00000000`, 'hex');
    const record = Buffer.from(isA ? 'c00c000100010000003c0004c0000201' : '', 'hex');
    server.send(Buffer.concat([head, query.subarray(12, end), record]), port, address);
  });
  await once(server.bind(0, '127.0.0.1'), 'listening');
  const resolve = dnsResolver([{ host: '127.0.0.1', port: server.address().port }]);
  const channels = [];
  const ask = (name) => resolve(name, channels[channels.push(new AbortController()) - 1].signal);
  try {
    await test(ask);
  } finally {
    for (const channel of channels) channel.abort();
    server.close();
  }
}

test.each([
  ['5,000 under one domain', 5000, (index) => `n${index}.slow.co.uk`],
  ['5,000 under its own domain', 5000, (index) => `n${index}.slow.example.co.uk`],
  ['1,500 domains', 1500, (index) => `slow${index}.co.uk`],
])('a name is found while slow ones are asked for: %s', (_, count, nameOf) =>
  withServer(async (ask) => {
    const refusals = [];
    for (let index = 0; index < count; index++)
      ask(nameOf(index)).catch(({ refusal }) => refusals.push(refusal));
    expect(await ask('example.co.uk')).toEqual(['192.0.2.1']);
    expect(refusals.length).toBeLessThan(count / 2);
  }),
);

test('look-ups that cannot be cancelled keep to their bound, and leave nothing behind', async () => {
  const running = [];
  const queue = new LookupQueue((name) => new Promise((done) => running.push({ name, done })), 32);
  const channels = Array.from({ length: 200 }, () => new AbortController());
  const outcomes = channels.map(({ signal }, index) =>
    queue.resolve(index < 100 ? `n${index}.example.org` : `example${index}.org`, signal).catch(() => 'gone'),
  );
  expect(running.map(({ name }) => name).slice(1, 3)).toEqual(['n1.example.org', 'example100.org']);
  for (const channel of channels.slice(50, 150)) channel.abort();
  for (; running.length > 0; await nextTurn()) {
    expect(running.length).toBeLessThanOrEqual(32);
    running.shift().done([]);
  }
  expect((await Promise.all(outcomes)).filter((outcome) => outcome === 'gone')).toHaveLength(100);
  expect([queue['domains'].size, queue['due'].size, queue['running']]).toEqual([0, 0, 0]);
});
