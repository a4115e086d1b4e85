export { startStoreThread } from './client.ts';
export { connectRecordingSink, type RecordingSink } from './recording-sink.ts';
export type { StoreHealth, StoreThread, StoreThreadOptions, StoreThreadSignals, StoreTimings } from './types.ts';
