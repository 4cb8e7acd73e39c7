import type { Socket } from 'node:net';
import type { ChannelCredentials } from '@grpc/grpc-js';

const HANDSHAKE_TIMEOUT_MS = 10_000;

/**
 * grpc-js waits for ever for a TLS handshake, even once its channel is closed, so each attempt to reach a
 * silent peer would cost a socket for good. This ends the handshake after a time, or with its channel.
 */
export function withBoundedHandshake(credentials: ChannelCredentials): ChannelCredentials {
  const createConnector = credentials._createSecureConnector.bind(credentials);
  credentials._createSecureConnector = (...args) => {
    const connector = createConnector(...args);
    const pending = new Set<() => void>();
    return {
      waitForReady: () => connector.waitForReady(),
      getCallCredentials: () => connector.getCallCredentials(),
      connect: (socket: Socket) =>
        new Promise((resolve, reject) => {
          // grpc-js destroys the socket when this promise fails.
          const giveUp = (): void => {
            settle();
            reject(new Error('the TLS handshake did not finish in time'));
          };
          const settle = (): void => {
            clearTimeout(timer);
            pending.delete(giveUp);
          };
          const timer = setTimeout(giveUp, HANDSHAKE_TIMEOUT_MS).unref();
          pending.add(giveUp);
          connector.connect(socket).finally(settle).then(resolve, reject);
        }),
      destroy(): void {
        for (const giveUp of pending) giveUp();
        connector.destroy();
      },
    };
  };
  return credentials;
}
