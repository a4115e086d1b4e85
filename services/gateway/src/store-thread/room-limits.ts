// Who may write more, given the room that is left. These are pure decisions; `room.ts` keeps the figures.
import type { Space, Usage } from '@sallyport/store';

const MIB = 1024 * 1024;
const MAX_DEFAULT_RESERVE_BYTES = 1024 * MIB;
const DEFAULT_RESERVE_SHARE = 1 / 4;
/** How far the room must grow past a threshold for a state to improve or a stop to end, so that neither flaps. */
const RECOVERY_SHARE = 1 / 8;
/**
 * A consumer is stopped when it has taken this many times what is left. So it gets two thirds of the room that it finds,
 * or a third of the reserve, and there is always some for a consumer that has taken less.
 */
const MAX_TAKEN_TO_FREE: Record<RoomState, number> = { ample: 2, low: 0.5, full: 0 };
/** Of the free room, in a day. */
const LISTENERS_SHARE = 1 / 20;
const LISTENERS_BYTES_IF_UNKNOWN = 1024 * MIB;

export interface RoomSettings {
  limit?: number | undefined;
  reserve?: number | undefined;
  quotaPerUser?: number | undefined;
}

export type RoomState = 'ample' | 'low' | 'full';
export type RoomLimit = 'quota' | 'share' | 'listeners';
export type Limit = RoomLimit | 'queue';

/** `bytes` and `recorded` are today's. `totalBytes` goes back to yesterday, or to when the room was last ample. */
export type Taken = Omit<Usage, 'consumer'> & { totalBytes: number };

export interface Level {
  state: RoomState;
  /** What users can still write. Infinite when neither a disk nor a limit is known. */
  freeBytes: number;
  reserveBytes: number;
}

export function roomIn({ usedBytes, disk }: Space, { limit = Infinity, reserve }: RoomSettings): Omit<Level, 'state'> {
  const size = Math.min(limit, disk?.bytes ?? Infinity);
  return {
    freeBytes: Math.min(limit - usedBytes, disk?.freeBytes ?? Infinity),
    reserveBytes: reserve ?? Math.floor(Math.min(MAX_DEFAULT_RESERVE_BYTES, size * DEFAULT_RESERVE_SHARE)),
  };
}

export function stateOf({ state, freeBytes, reserveBytes }: Level): RoomState {
  const recovery = reserveBytes * RECOVERY_SHARE;
  if (freeBytes <= (state === 'full' ? Math.min(recovery, MIB) : 0)) return 'full';
  return freeBytes < reserveBytes + (state === 'ample' ? 0 : recovery) ? 'low' : 'ample';
}

export function limitReached(
  consumer: string,
  { bytes, recorded, totalBytes }: Taken,
  level: Level,
  quota: number = Infinity,
  current?: RoomLimit,
): RoomLimit | undefined {
  const { state } = level;
  const freeBytes = level.freeBytes * (current === undefined || current === 'quota' ? 1 : 1 - RECOVERY_SHARE);
  const overShare = totalBytes >= freeBytes * MAX_TAKEN_TO_FREE[state];
  if (consumer.startsWith('user:')) return overShare ? 'share' : recorded >= quota ? 'quota' : undefined;
  const allowed = Number.isFinite(freeBytes) ? freeBytes * LISTENERS_SHARE : LISTENERS_BYTES_IF_UNKNOWN;
  return overShare || bytes >= Math.min(allowed, quota) ? 'listeners' : undefined;
}

/** What the user is told. */
export const LIMIT_REASONS: Record<Limit, string> = {
  quota: "this user's recordings have reached the daily quota. It starts again at 00:00 UTC",
  share: 'this user has used their share of the room in the audit store. Ask an administrator',
  listeners: "this user's listeners have taken as many connections today as the audit store has room for",
  queue: 'this user has more open, or waiting to be audited, than the audit store has room for. Try again shortly',
};
