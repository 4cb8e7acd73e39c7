// What client and mixes agree on: cells, layers, the handshake and credit. It opens no connection.
export { BufferPool, type Loan, PIECE_FRAMES, piecePool } from './buffer-pool';
export { ChannelStream } from './channel-stream';
export { GrowthBudget, INITIAL_CREDIT, mixingDelayOf, ReceiveWindow, RESERVED_REPLIES } from './credit';
export { type CellSource, FairQueue } from './fair-queue';
export { readFirstControl } from './first-control';
export * from './frame';
export * from './geometry';
export * from './handshake';
export { systemKeySource } from './key-source';
export { type Hop, hopFromKeys, innermost, isBlank, Layer, peelReply, wrapRequest } from './layer';
export * from './message';
export { ProtocolError } from './protocol-error';
export { type Random, secureRandom } from './random';
export * from './record';
export * from './rounds';
export { SHARED_STREAMS, SharedChannel, type StreamCarrier, type StreamEnd } from './shared-channel';
export { SOCKS_REPLIES } from './socks-replies';
