export const PROTOCOL_VERSION = 1;
export const CIPHER_SUITE = 'X25519-MLKEM768-HKDFSHA256-CHACHA20POLY1305';

export const MIN_MIXES = 2;
export const MAX_MIXES = 5;

/** A cell with no layer on it. */
export const CELL_BYTES = 2048;
/** What each layer adds: a Poly1305 tag. */
export const TAG_BYTES = 16;
/** A record's kind and channel id. 48 random bits make a clash with an id just released negligible. */
export const CHANNEL_ID_BYTES = 6;
export const RECORD_HEADER_BYTES = 1 + CHANNEL_ID_BYTES;
/** A frame's length, on the link between client and first mix. */
export const FRAME_HEADER_BYTES = 2;
/** A message's type and length. */
export const MESSAGE_HEADER_BYTES = 3;
export const MAX_DATA_BYTES = CELL_BYTES - MESSAGE_HEADER_BYTES;
/** What a message in a shared channel has on top of that header. */
export const STREAM_NUMBER_BYTES = 1;

/** The sizes on one link. They are the same in both directions. */
export interface LinkGeometry {
  readonly cellBytes: number;
  readonly recordBytes: number;
  readonly frameBytes: number;
}

/** The link on the client's side of the mix at `position`, counted from 1, in a cascade of `length`. */
export function linkBefore(position: number, length: number): LinkGeometry {
  if (length < MIN_MIXES || length > MAX_MIXES || position < 1 || position > length) {
    throw new RangeError(`a cascade of ${length} has no link before position ${position}`);
  }
  const cellBytes = CELL_BYTES + TAG_BYTES * (length - position + 1);
  const recordBytes = RECORD_HEADER_BYTES + cellBytes;
  return { cellBytes, recordBytes, frameBytes: FRAME_HEADER_BYTES + recordBytes };
}
