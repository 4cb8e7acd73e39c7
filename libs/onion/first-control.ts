import type { Readable } from 'node:stream';
import { readHeader } from '#libs/net';
import type { FrameReader } from './frame';
import { ProtocolError } from './protocol-error';

/** Reads the control frame with which each side of a user's link begins. What follows stays in `inbox`. */
export async function readFirstControl(stream: Readable, inbox: FrameReader): Promise<Buffer> {
  let seen = 0;
  const { frame } = await readHeader(stream, (bytes) => {
    inbox.push(bytes.subarray(seen));
    seen = bytes.length;
    const first = inbox.next();
    return first && { frame: first, rest: Buffer.alloc(0) };
  });
  if (frame.type !== 'control') throw new ProtocolError('the first frame is no control frame');
  return frame.body;
}
