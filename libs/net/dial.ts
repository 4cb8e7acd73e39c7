import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import type { Address } from './address';

/**
 * Opens a TCP connection that may be half-open. `signal` gives up the attempt, and has no effect after it.
 */
export async function dialTcp({ host, port }: Address, signal: AbortSignal): Promise<Socket> {
  signal.throwIfAborted();
  const socket = connect({ host, port, allowHalfOpen: true, noDelay: true });
  // A fault may come before the caller has added a listener. It then finds the socket destroyed.
  socket.on('error', () => undefined);
  try {
    await once(socket, 'connect', { signal });
    return socket;
  } catch (error) {
    socket.destroy();
    throw error;
  }
}
