import { dayOf, parseConsumer, type RoomLimit, type RoomState, type StoreThread } from '../../store-thread/index.ts';

const MAX_USERS_SHOWN = 100;

export interface StorageStatus {
  state: RoomState;
  usedBytes: number;
  /** Null when it is not known. */
  freeBytes: number | null;
  reserveBytes: number;
  quotaPerUser: number | null;
  users: {
    user: string;
    listeners: boolean;
    todayBytes: number;
    recordedBytes: number;
    recentBytes: number;
    limit: RoomLimit | null;
  }[];
}

export async function storageStatus(store: StoreThread, quotaPerUser: number | undefined): Promise<StorageStatus> {
  const heaviest = (await store.room.usage(dayOf(Date.now()))).slice(0, MAX_USERS_SHOWN);
  const { limits, freeBytes, ...level } = store.level;
  return {
    ...level,
    freeBytes: freeBytes === Infinity ? null : Math.max(0, freeBytes),
    quotaPerUser: quotaPerUser ?? null,
    users: heaviest.map(({ consumer, bytes, recorded, totalBytes }) => ({
      ...parseConsumer(consumer),
      todayBytes: bytes,
      recordedBytes: recorded,
      recentBytes: totalBytes,
      limit: limits.get(consumer) ?? null,
    })),
  };
}
