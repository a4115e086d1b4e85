// The calls between the store thread and the threads that use it.
import type { MessagePort } from 'node:worker_threads';
import { asStoreError, type RecordingChunk, type Store, type StoreErrorCode } from '@sallyport/store';
import type { StoreThreadOptions, StoreTimings } from './types.ts';
import type { PackedLines } from './packed-lines.ts';

export const COMMIT_SIGNALS = ['advance', 'events'] as const;

export interface ThreadData extends StoreThreadOptions {
  timings: StoreTimings;
  /** A `reader` only answers calls, beside the node's `writer`. */
  role: 'writer' | 'reader';
  /** This thread replaces one that died: its node has joined already. */
  resumed?: boolean;
  /** Holds 1 once someone listens for one of the `COMMIT_SIGNALS`. Until then they do not wake the main thread. */
  commitsWanted: Int32Array;
}

export interface Failure {
  code: StoreErrorCode;
  message: string;
}

/** An error loses its class and code on the way to another thread. */
export function failureOf(thrown: unknown): Failure {
  const { code, message } = asStoreError(thrown);
  return { code, message };
}

export interface ThreadApi {
  /** Calls a method of the store. */
  run(group: string, method: string, values: unknown[]): Promise<unknown>;
  /** The port serves `ChunkApi` from now on. */
  takePort(port: MessagePort): void;
  /** A node that has lost events does not leave, so that the next one to run writes their `audit.gap`. */
  close(leave: boolean): Promise<void>;
}

/** `methods` lists the store's methods by group, so that the client needs no list of its own. */
export interface Ready {
  node: string;
  engine: Store['engine'];
  head: number;
  methods: Record<string, string[]>;
}

/** What the thread tells the main thread. */
export interface RunnerApi {
  ready(ready: Ready): void;
  /** It could not start. */
  failed(failure: Failure): void;
  signal(name: string, values: unknown[]): void;
  heartbeat(failure?: Failure): void;
}

export interface ChunkApi {
  write(chunk: Omit<RecordingChunk, 'lines'> & { lines: PackedLines }, user: string): Promise<ChunkOutcome>;
}

/** `stop` and `reason` say why the user may record no more; a chunk that failed is sent again. */
export type ChunkOutcome =
  | { result: 'stored'; stop: string | undefined }
  | { result: 'refused'; reason: string }
  | { result: 'failed'; failure: Failure };
