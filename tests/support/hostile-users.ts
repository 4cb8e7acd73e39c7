// What a user can do to take more than its share. Each takes a `RawUser` who has logged in.
import { keepAliveFrame, RecordKind, writePadded } from '#libs/onion';

const buildMany = (user, count) => Promise.all(Array.from({ length: count }, (_, id) => user.channel(id)));

/** Downloads on many channels, and grants each `credit` cells whenever it has had that many. */
export async function hogReplies(user, { channels: count, port, credit }) {
  const channels = await buildMany(user, count);
  const received = channels.map(() => 0);
  user.onRecord = ({ id }) => {
    // The first reply is `opened`, and 16 cells need no credit.
    if (++received[id] > credit && received[id] % credit === 1)
      channels[id].say({ type: 'credit', cells: credit });
  };
  for (const channel of channels) {
    channel.say({ type: 'open', host: '127.0.0.1', port });
    channel.say({ type: 'credit', cells: credit });
  }
  return { cells: () => received.reduce((sum, cells) => sum + cells) };
}

/** Sends cover, which needs no credit, as fast as the first mix takes it. */
export async function hogRequests(user) {
  const [channel] = await buildMany(user, 1);
  let sent = 0;
  const pour = () => {
    user.socket.cork();
    for (let cell = 0; cell < 128; cell++, sent++) channel.say({ type: 'cover' });
    user.socket.write('', (error) => error || setImmediate(pour));
    user.socket.uncork();
  };
  pour();
  return { cells: () => sent };
}

/** Leaves as many frames behind as the first mix will buffer, and hangs up. */
export async function hangUpOnFrames(user, kind) {
  if (kind === 'keep-alives') {
    user.socket.write(Buffer.concat(Array(85_000).fill(keepAliveFrame())));
  } else {
    const { hello } = user.handshakeWith(1);
    for (let id = 1000; id < 1120; id++) user.send(RecordKind.Create, id, (cell) => writePadded(cell, hello));
  }
  await new Promise((resolve) => user.socket.end(resolve));
}
