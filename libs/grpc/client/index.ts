import type { Socket } from 'node:net';
import type { ChannelCredentials } from '@grpc/grpc-js';

const HANDSHAKE_TIMEOUT_MS = 10_000;

/**
 * grpc-js waits for ever for a TLS handshake and then for the peer's HTTP/2 settings, even once its channel
 * is closed, so each attempt to reach a silent peer would cost a socket for good. This ends both waits after
 * a time, or with their channel.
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
          let secured: Socket | undefined;
          const giveUp = (): void => {
            settle();
            // grpc-js destroys the socket when this promise fails.
            if (secured === undefined) reject(new Error('the TLS handshake did not finish in time'));
            else if (secured.bytesRead === 0) secured.destroy();
          };
          const settle = (): void => {
            clearTimeout(timer);
            pending.delete(giveUp);
          };
          const timer = setTimeout(giveUp, HANDSHAKE_TIMEOUT_MS).unref();
          pending.add(giveUp);
          const handshake = connector.connect(socket).then((result) => {
            secured = result.socket.once('close', settle);
            return result;
          });
          handshake.then(resolve, reject);
          handshake.catch(settle);
        }),
      destroy(): void {
        for (const giveUp of pending) giveUp();
        connector.destroy();
      },
    };
  };
  return credentials;
}
