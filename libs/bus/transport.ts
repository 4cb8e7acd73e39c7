export interface TransportListener {
  onMessage(message: Uint8Array): void;
  /** Called on each connection. Whatever was sent since the last one is lost. */
  onConnected(): void;
}

/** Carries messages to every other member, each sender's in order, at most once. */
export interface Transport {
  /** The largest message that can be sent, or undefined while there is no connection. */
  maxMessageBytes(): number | undefined;
  send(message: Uint8Array): void;
  close(): Promise<void>;
}

export type JoinTransport = (listener: TransportListener) => Transport;

/** A medium within one process. Buses that are given the same one hear each other. */
export function inProcessTransport(maxMessageBytes = Infinity): JoinTransport {
  const members = new Set<TransportListener>();
  return (listener) => {
    members.add(listener);
    return {
      maxMessageBytes: () => (members.has(listener) ? maxMessageBytes : undefined),
      send(message) {
        queueMicrotask(() => {
          for (const member of members) if (member !== listener) member.onMessage(message);
        });
      },
      close() {
        members.delete(listener);
        return Promise.resolve();
      },
    };
  };
}
