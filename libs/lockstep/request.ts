//   request: bytes that still wait (2) | in round 1, the lane's token | messages | zeros
import type { Slot } from './history';

export const TOKEN_BYTES = 16;
/** Less than a busy stream always holds, so that the number says nothing of how far its writer has got. */
export const MAX_STATED_BACKLOG = 32_768;
const BACKLOG_BYTES = 2;

/** Views of a request's text, for reading or for writing. The token is empty except in round 1. */
export function requestFields(
  text: Buffer,
  { round }: Pick<Slot, 'round'>,
): { backlog: Buffer; token: Buffer; messages: Buffer } {
  const messagesAt = BACKLOG_BYTES + (round === 1 ? TOKEN_BYTES : 0);
  return {
    backlog: text.subarray(0, BACKLOG_BYTES),
    token: text.subarray(BACKLOG_BYTES, messagesAt),
    messages: text.subarray(messagesAt),
  };
}
