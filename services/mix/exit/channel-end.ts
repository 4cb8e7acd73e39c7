import type { FairQueue, StreamCarrier, StreamEnd } from '#libs/onion';
import { ChannelStream, GrowthBudget, ProtocolError, ReceiveWindow } from '#libs/onion';
import type { Exit } from './exit';

const CHANNEL_LOST = new Error('the channel has ended');
/** Memory is bounded by what is really held, so that idle windows take nothing from busy ones. */
const GROWTH = new GrowthBudget(Infinity);

/** The last mix's end of one connection in a channel. */
export function channelEnd(
  exit: Exit,
  carrier: StreamCarrier,
  turns: FairQueue,
  mixingDelayMs: number,
): StreamEnd {
  let opened: { stream: ChannelStream; onForgotten: () => void } | undefined;
  return {
    receive(message) {
      if (opened !== undefined) return opened.stream.receive(message);
      if (message.type !== 'open') throw new ProtocolError('a channel was used before it was opened');
      const window = new ReceiveWindow(GROWTH, () => performance.now(), mixingDelayMs);
      const stream = new ChannelStream({ ...carrier, turns }, window);
      const onForgotten = exit.connect(stream, message.host, message.port, (answer) => carrier.send(answer));
      opened = { stream, onForgotten };
    },
    lose() {
      opened?.stream.lose(CHANNEL_LOST);
      opened?.onForgotten();
    },
  };
}
