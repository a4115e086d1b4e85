export { startStoreThread } from './client.ts';
export { connectRecordingSink, type RecordingSink } from './recording-sink.ts';
export { dayOf, parseConsumer, sizeOf } from './consumers.ts';
export { LIMIT_REASONS, type RoomLimit, type RoomState } from './room-limits.ts';
export type { StoreHealth, StoreThread, StoreThreadOptions, StoreThreadSignals, StoreTimings } from './types.ts';
