// What client and mixes agree on in protocol version 2: history, layers and lanes. It opens no connection.
export { provesGuilt } from './guilt';
export { History, type SliceCascade, type Slot } from './history';
export { Lane, type Sent, STREAM_LIMITS } from './lane';
export { LaneStream } from './lane-stream';
export * from './layers';
export * from './offer';
export * from './pace';
export * from './parts';
export * from './primitives';
export * from './request';
export * from './setup';
