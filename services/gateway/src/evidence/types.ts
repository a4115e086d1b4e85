import type { EventType, NewEvent } from '@sallyport/audit';
import type { Custody } from '@sallyport/ssh';
import type { RecordingChunk } from '@sallyport/store';
import type { RecordingSink } from '../store-thread/recording-sink.ts';

/** The caller knows the session, user, channel, target and login, and adds them. */
type Unplaced<Event> = Event extends unknown ? Omit<Event, 'session' | 'user' | 'channel' | 'target' | 'login'> : never;

export type FileEvent = Unplaced<NewEvent<Extract<EventType, `file.${string}`>>>;

export type EvidenceEvent =
  | FileEvent
  | Unplaced<NewEvent<'recording.start' | 'recording.cut' | 'recording.end' | 'access.denied' | 'audit.gap'>>;

export interface Terminal {
  term: string;
  cols: number;
  rows: number;
}

/** What a rule says of recordings. */
export interface RecordOptions {
  /** Keep what is typed at a terminal. Default: false. */
  keystrokes?: boolean | undefined;
  /** Keep the input of a program without a terminal. Default: true. */
  input?: boolean | undefined;
  /** Lift `maxBytes`. */
  unlimited?: boolean | undefined;
  /** Kept of each stream of a program without a terminal. Default: 16 MiB. */
  maxBytes?: number | undefined;
}

export interface ProgramOptions {
  kind: 'shell' | 'exec' | 'subsystem';
  /** The command that the target was asked to run, or the name of the subsystem. */
  command?: Uint8Array | string | undefined;
  terminal?: Terminal | undefined;
  record?: RecordOptions | undefined;
  /** Lets no SFTP request or scp upload change a file, and closes a transfer that cannot be followed. */
  readOnly?: boolean | undefined;
  sink: { write(chunk: RecordingChunk): ReturnType<RecordingSink['write']> };
  recordingId: string;
  /**
   * Stores an event, in the order of the calls. Return the store's promise, so that a transfer cannot outrun its audit:
   * one that rejects or gives `false` fails the channel.
   */
  emit(event: EvidenceEvent): Promise<unknown> | void;
  /** Unless they are given, the recording may still refer to `bytes`. */
  toTarget(bytes: Buffer, custody: Custody): void;
  toUser(bytes: Buffer, isStderr: boolean, custody: Custody): void;
  /** Close the channel and call `end`. It is called once at most, and no payload passes afterwards. */
  fail(reason: string): void;
  /** `congested` has become false. */
  onRelief(): void;
}

/** All payload of one shell, command or subsystem passes through this. The buffers are its to keep or give away. */
export interface ProgramWatch {
  input(bytes: Buffer): void;
  output(bytes: Buffer, isStderr: boolean): void;
  /** The user sent EOF. Passing that on is left to the caller. */
  inputEnd(): void;
  resize(cols: number, rows: number): void;
  /** The store is behind: grant no more window on either leg until `onRelief`. */
  readonly congested: boolean;
  /** Emits what is still open, and resolves once the last chunk is stored and `recording.end` emitted. Never rejects. */
  end(): Promise<void>;
}

/** Follows a file transfer, and passes its payload on. */
export interface Follower {
  input(bytes: Buffer): void;
  output(bytes: Buffer): void;
  inputEnd?(): void;
  /** Reports what is unfinished, and records what was never understood. */
  end(): void;
}

/** What a follower can do. */
export interface FollowerHost {
  readonly readOnly: boolean;
  /** `isContent` says that `bytes` are what was just passed in, are all file content, and are needed no longer. */
  toTarget(bytes: Buffer, isContent?: boolean): void;
  toUser(bytes: Buffer, isContent?: boolean): void;
  emit(event: EvidenceEvent): void;
  /** Keeps bytes that no event accounts for. */
  record(stream: 'input' | 'output', bytes: Buffer): void;
  /** Ends the follower. The rest of the program is recorded raw, or closed where a file rule applies. */
  abandon(reason: string): void;
}
