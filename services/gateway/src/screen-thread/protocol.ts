// The messages of the screen thread.
import type { MessagePort } from 'node:worker_threads';
import type { TextLine } from '@sallyport/audit';
import type { ScreenBatch } from '../evidence/index.ts';

export const HEARTBEAT_MS = 1000;

export interface ScreenThreadData {
  readonly redactPatterns: readonly string[];
}

/** What has been read of a recording's commands since the last answer. */
export interface CommandsRead {
  readonly commands: TextLine[];
  readonly hasGap: boolean;
  /** Its time is used up, and further chunks are not read. */
  readonly isSpent: boolean;
}

/** Served on each port that the thread is given. When a port closes, its screens are dropped. */
export interface ScreenApi {
  read(batch: ScreenBatch, user: string): Promise<TextLine[]>;
  /** The screen after all the batches before this call. Empty if the thread does not know it. */
  picture(recording: string, user: string): Promise<Uint8Array>;
  /** A port reads the commands of one recording: its chunks in order, and then `undefined`. */
  commands(size: { cols: number | null; rows: number | null }, chunk: Uint8Array | undefined): Promise<CommandsRead>;
}

export interface ThreadApi {
  serve(port: MessagePort): void;
}

export interface ScreenStatus {
  readonly terminals: number;
  readonly emulators: number;
  /** How often output was skipped for lack of time, since the last heartbeat. */
  readonly skips: number;
}

export interface RunnerApi {
  heartbeat(status: ScreenStatus): void;
  portClosed(): void;
  bug(message: string): void;
}
