import { once } from 'node:events';
import { connect } from 'node:tls';
import { TestPki } from '#tests/support/pki';
import { Cleanup, eventually } from '#tests/support/processes';
import { dial } from '#tests/support/sockets';
import { startGrpcListener } from './server';

const cleanup = new Cleanup();
afterEach(() => cleanup.run());
const pki = new TestPki();

async function start(options = {}) {
  const identity = { current: pki.leaf('infoservice', { commonName: 'first' }) };
  const log = { error: jest.fn() };
  const listener = await startGrpcListener(
    { name: 'Test', definition: { get: { path: '/Test/get' } }, implementation: {} },
    {
      address: { host: '127.0.0.1', port: 0 },
      identity,
      proxies: [],
      maxConnections: 2,
      maxRequestBytes: 100,
      callLimits: { timeoutMs: 1000, tooSlow: 'slow', maxHeldBytes: 100_000, maxOpenCalls: 10 },
      connectionAgeMs: 60_000,
      graceMs: 1000,
      log,
      ...options,
    },
  );
  cleanup.add(() => listener.stop());
  /** A peer that never closes its side. */
  async function call(localAddress = '127.0.0.1') {
    const tcp = await dial(listener.address.port, { localAddress });
    const socket = connect({ socket: tcp, rejectUnauthorized: false, ALPNProtocols: ['h2'] });
    cleanup.add(() => socket.destroy());
    const peer = { getPeer: () => `${localAddress}:${port}` };
    const port = tcp.localPort;
    await once(
      socket.on('error', () => {}),
      'secureConnect',
    );
    return { socket: socket.resume(), isHeld: () => listener.sourceOf(peer) !== undefined };
  }
  return { identity, log, call };
}

test('a peer that sends one byte after TLS loses its place at the maximum age', async () => {
  const { socket, isHeld } = await (await start({ connectionAgeMs: 1000, graceMs: 200 })).call();
  socket.write('P');
  expect(isHeld()).toBe(true);
  await eventually(() => !isHeld());
});

// Only Linux has all of 127.0.0.0/8 without being set up for it.
(process.platform === 'linux' ? test : test.skip)('one network cannot keep every connection', async () => {
  const { call } = await start();
  const [older, newer] = [await call(), await call()];
  await expect(call()).rejects.toThrow();
  const other = await call('127.0.1.1');
  await eventually(() => !newer.isHeld());
  expect([older.isHeld(), other.isHeld()]).toEqual([true, true]);
});

test('a renewed certificate is served, and one that TLS refuses costs no connection', async () => {
  const { identity, log, call } = await start();
  const served = async () => (await call()).socket.getPeerCertificate().subject.CN;
  identity.current = pki.leaf('infoservice', { commonName: 'renewed' });
  expect(await served()).toBe('renewed');
  identity.current = { ...pki.leaf('infoservice'), privateKey: identity.current.privateKey };
  expect(await served()).toBe('renewed');
  expect(log.error).toHaveBeenCalledTimes(1);
});
