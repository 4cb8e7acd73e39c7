import { ProtocolError, randomChannelId, type StreamEnd } from '#libs/onion';

/** A request that waits in the last mix's mixer. */
export interface Delivery {
  /** Random for each channel. It gives a batch its order, as a link's ids do elsewhere. */
  readonly id: number;
  deliver(): void;
  discard?(): void;
}

/** Puts a mixer before a channel's end, so that destinations are not served in the order of arrival. */
export function mixedEnd(
  end: StreamEnd,
  mixer: { add(delivery: Delivery): void },
  onFault: () => void,
): StreamEnd {
  const id = randomChannelId();
  let broken = false;
  return {
    receive(message) {
      const deliver = (): void => {
        try {
          if (!broken) end.receive(message);
        } catch (error) {
          if (!(error instanceof ProtocolError)) throw error;
          broken = true;
          onFault();
        }
      };
      mixer.add({ id, deliver });
    },
    lose() {
      const lose = (): void => end.lose();
      mixer.add({ id, deliver: lose, discard: lose });
    },
  };
}
