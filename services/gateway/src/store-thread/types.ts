import type { MessagePort } from 'node:worker_threads';
import type { NewEvent } from '@sallyport/audit';
import type { Store, StoreOptions, StoreSignals } from '@sallyport/store';
import type { Limit, RoomSettings } from './room-limits.ts';
import type { RoomReport } from './room.ts';

/** Waits and periods, in milliseconds. */
export interface StoreTimings {
  /** `append` rejects after this long. */
  appendMs: number;
  /** `appendClosing` gives up after this long. */
  closingMs: number;
  /** The pause between attempts while the store is away. */
  retryMs: number;
  heartbeatMs: number;
  /** On PostgreSQL, a node that is silent for this long is closed out. On SQLite a file lock tells at once. */
  deadNodeMs: number;
  /** A thread that reports no heartbeat for this long, not even a failed one, is replaced. */
  hungThreadMs: number;
  /** A checkpoint follows any event within this time. */
  checkpointMs: number;
  retentionMs: number;
  /** The thread for long reads ends when it has had none for this long. */
  readerIdleMs: number;
}

export interface StoreThreadOptions extends StoreOptions {
  /** Of the product, for `node.start` and the list of nodes. */
  version?: string;
  /** Without a number of days, things are kept for ever. */
  retention?: { eventDays?: number; recordingDays?: number };
  room?: RoomSettings;
  timings?: Partial<StoreTimings>;
}

/** `reason` is fit for an operator's log; tell users only that the audit store is unavailable. */
export type StoreHealth = { ok: true } | { ok: false; code: string; reason: string };

export interface StoreThreadSignals extends StoreSignals {
  health: [health: StoreHealth];
  /** One group commit of events, for metrics. */
  commit: [commit: { events: number; seconds: number }];
  /** The room changed its state, or a user reached a limit. It is audited too. */
  roomEvent: [event: NewEvent<'store.room' | 'store.limit'>];
  /** Something for the log: a closing event was lost, or a checkpoint or retention failed. */
  warning: [message: string];
}

/**
 * The store, running in its own thread. That thread also writes `node.start` and `node.stop`, sends heartbeats,
 * closes out dead nodes, signs checkpoints and applies retention.
 */
export interface StoreThread extends Store {
  /**
   * Resolves to the event's `seq` once it is durable; each user's events commit in the order of the calls. Rejects with a
   * `StoreError` within `appendMs` when the store is full, locked or gone: refuse the action then. An opening event
   * whose closing event has come meanwhile is kept with that instead.
   */
  append(event: NewEvent): Promise<number>;
  /**
   * For what has happened already (`*.end`, `*.close`, `file.*`): in the same order, but kept and tried again until
   * the store is back. Never rejects; false means that it was lost in an outage, after `closingMs` or to a full
   * queue. An `audit.gap` then follows.
   */
  appendClosing(event: NewEvent): Promise<boolean>;
  readonly health: StoreHealth;
  /** As last measured. */
  readonly level: RoomReport;
  /**
   * The limit that keeps a user from starting something: any activity, one that is recorded, or a connection to one of
   * their listeners.
   */
  limitOn(user: string, what: 'anything' | 'recording' | 'connection'): Limit | undefined;
  /**
   * Whether a file event may be stored, and counts it if so. One channel can owe very many, so a user who has been
   * stopped gets only a quarter of the free room for them.
   */
  hasGraceFor(event: NewEvent & { user: string }): boolean;
  /** The store with its long reads in the committing thread, for the node's own reading of new events. */
  readonly direct: Store;
  /** Events that are not durable yet. */
  readonly queueDepth: number;
  /** Transfer it to a session worker, which passes it to `connectRecordingSink`. It outlives a restart of the thread. */
  openRecordingPort(): MessagePort;
  on<Name extends keyof StoreThreadSignals>(
    name: Name,
    listener: (...values: StoreThreadSignals[Name]) => void,
  ): () => void;
  /** Commits what is queued, closes out what is still open, writes `node.stop` and a checkpoint, and ends the thread. */
  close(): Promise<void>;
}
