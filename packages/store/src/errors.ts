export type StoreErrorCode =
  /** The disk is full. */
  | 'STORE_FULL'
  /** Another process holds the write lock. */
  | 'STORE_LOCKED'
  /** The database cannot be reached, read or written, or did not answer in time. */
  | 'STORE_UNAVAILABLE'
  /** Too much is waiting to be written. */
  | 'STORE_OVERLOADED'
  /** A stored value is not what was written. */
  | 'STORE_DAMAGED'
  | 'STORE_TOO_NEW'
  | 'WRONG_SEALING_KEY'
  /** The bucket cannot be reached, refuses, or is not the one that is configured. It says nothing of the objects. */
  | 'ARCHIVE_UNAVAILABLE'
  /** The bucket answers, and an object is missing or changed. */
  | 'ARCHIVE_DAMAGED'
  /** A stale revision, a name that is taken, a destination that is not empty. */
  | 'CONFLICT'
  /** A bad cursor, time or other argument. */
  | 'INVALID';

/** Every error that the store raises. `code` is stable; the message is for people, and holds no secret. */
export class StoreError extends Error {
  override readonly name = 'StoreError';
  readonly code: StoreErrorCode;

  constructor(code: StoreErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

const SQLITE_CODES: Record<number, StoreErrorCode> = {
  5: 'STORE_LOCKED',
  6: 'STORE_LOCKED',
  11: 'STORE_DAMAGED',
  13: 'STORE_FULL',
  26: 'STORE_DAMAGED',
};
const NAMED_CODES: Record<string, StoreErrorCode> = {
  '53100': 'STORE_FULL',
  '55P03': 'STORE_LOCKED',
  ENOSPC: 'STORE_FULL',
};
const STATES: Partial<Record<StoreErrorCode, string>> = {
  STORE_FULL: 'full',
  STORE_LOCKED: 'locked',
  STORE_DAMAGED: 'damaged',
};

/** Classifies whatever a database driver or the file system threw. */
export function asStoreError(thrown: unknown): StoreError {
  if (thrown instanceof StoreError) return thrown;
  const { errcode = 0, code = '', message } = Object(thrown) as { errcode?: number; code?: string; message?: string };
  const known = SQLITE_CODES[errcode & 0xff] ?? NAMED_CODES[code] ?? 'STORE_UNAVAILABLE';
  const detail = message || code || String(thrown);
  return new StoreError(known, `The store is ${STATES[known] ?? 'unavailable'}: ${detail}`, { cause: thrown });
}

export function rethrow(thrown: unknown): never {
  throw asStoreError(thrown);
}
