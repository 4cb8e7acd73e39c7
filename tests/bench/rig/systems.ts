// What the benchmarks compare. Each has four processes, and a `connect` that reaches the origin through them.
import { join } from 'node:path';
import { startCascade } from '#tests/support/cascade';
import { TestPki, writeIdentity } from '#tests/support/pki';
import { eventually, startProgram } from '#tests/support/processes';
import { dial, socksConnect } from '#tests/support/sockets';

/** Every benchmark's users share one address, and one of them opens connections as fast as it can. */
export const MANY_USERS = ['--max-connections-per-address', '20000', '--user-channel-rate', '10000'];

export async function startMixcascade(cleanup, originPort, options = {}) {
  const cascade = await startCascade(cleanup, { argsFor: { 1: MANY_USERS }, ...options });
  const addUser = async (flags = []) => {
    const client = await cascade.startClient(flags);
    return {
      pid: client.child.pid,
      port: client.port,
      connect: () => socksConnect(client.port, '127.0.0.1', originPort),
    };
  };
  return { name: 'mixcascade', cascade, addUser, relayPids: cascade.mixes.map(({ child }) => child.pid) };
}

export async function startTlsRelays(cleanup, originPort) {
  const { key, cert } = writeIdentity(cleanup.folder(), 'relay', new TestPki().leaf());
  const start = async (next, tlsIn, tlsOut) => {
    const relay = startProgram(
      process.execPath,
      [join(__dirname, 'relay.js'), next, tlsIn, tlsOut, key, cert].map(String),
    );
    cleanup.add(() => relay.stop());
    return { pid: relay.child.pid, port: await eventually(() => Number(relay.stdout)) };
  };
  const last = await start(originPort, true, false);
  const middle = await start(last.port, true, true);
  const first = await start(middle.port, true, true);
  const addUser = async () => {
    const { pid, port } = await start(first.port, false, true);
    return { pid, connect: () => dial(port) };
  };
  return { name: 'TLS relays', addUser, relayPids: [first, middle, last].map(({ pid }) => pid) };
}
