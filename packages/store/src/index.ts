export { credentialStamp } from './access/stamp.ts';
export { StoreError, asStoreError, type StoreErrorCode } from './errors.ts';
export { copyToPostgres, openStore, restoreBackup } from './open.ts';
export type * from './records.ts';
export type { HeldKeys, SealingRotation } from './sealing/types.ts';
export type { Store, StoreOptions } from './store.ts';
export { exportAudit, followAudit, readRecording } from './streams.ts';
export { storedBytesOf } from './recordings/stored-size.ts';
