import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { listen } from '#libs/net';

/** Below the range from which kernels number outgoing connections, so that none takes a port meanwhile. */
const PORTS = [12_000, 32_000] as const;
const MAX_TRIES = 100;
const handedOut = new Set<number>();

/** Throws `InputError`, naming `flag`, if the loopback port cannot be listened on. */
export async function checkPortIsFree(port: number, flag: string): Promise<void> {
  const server = createServer();
  await listen(server, { host: '127.0.0.1', port }, flag);
  await once(server.close(), 'close');
}

/** A loopback port for a process that must be told its port ahead, or get the same one after a restart. */
export async function freePort(): Promise<number> {
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    const port = randomInt(...PORTS);
    if (handedOut.has(port)) continue;
    handedOut.add(port);
    if (
      await checkPortIsFree(port, 'port').then(
        () => true,
        () => false,
      )
    )
      return port;
  }
  throw new Error('found no free port');
}
