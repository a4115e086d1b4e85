import type { EventType, NewEvent, Redactor, Step, TextLine } from '@sallyport/audit';
import type { Custody } from '@sallyport/ssh';
import type { RecordingChunk } from '@sallyport/store';
import type { ByteQueue } from './byte-queue.ts';
import type { ScpSurvey } from './scp-survey.ts';
import type { Peers } from './symlink-order.ts';

/** The caller knows the session, user, channel, target and login, and adds them. */
type WithoutChannel<Event> = Event extends unknown
  ? Omit<Event, 'session' | 'user' | 'channel' | 'target' | 'login'>
  : never;

export type FileEvent = WithoutChannel<NewEvent<Extract<EventType, `file.${string}`>>>;

export type RequestEvent = WithoutChannel<NewEvent<'transfer.request'>>;

export type EvidenceEvent =
  | FileEvent
  | RequestEvent
  | WithoutChannel<NewEvent<'recording.start' | 'recording.cut' | 'recording.end' | 'access.denied' | 'audit.gap'>>;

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
  /** Replace secrets with a marker. Default: true. */
  redact?: boolean | undefined;
  /** Kept of each stream of a program without a terminal. Default: 16 MiB. */
  maxBytes?: number | undefined;
}

export interface ProgramOptions {
  kind: 'shell' | 'exec' | 'subsystem';
  /** The command that the target was asked to run, or the name of the subsystem. */
  command?: Uint8Array | string | undefined;
  terminal?: Terminal | undefined;
  record?: RecordOptions | undefined;
  /** Default: one that knows the built-in forms. */
  redactor?: Redactor | undefined;
  /** With `false`, no text is extracted for the index. */
  search?: boolean | undefined;
  /** Lets no SFTP request change a file. */
  readOnly?: boolean | undefined;
  peers?: Peers | undefined;
  /** What the target said of the operands of an scp command. */
  survey?: ScpSurvey | undefined;
  /** The waiters are called when the store is up again. Each removes itself. */
  store: { readonly storeIsUp: boolean; readonly storeWaiters: Set<() => void> };
  /** Resolves once the chunk is durable, to a reason if the user may store no more. */
  sink: { write(chunk: RecordingChunk): Promise<string | void> };
  /** Without it, a terminal's lines come from its stream alone, and `screen` gives nothing. */
  screens?: ScreenReader | undefined;
  recordingId: string;
  /**
   * Stores an event, in the order of the calls. Return the store's promise, so that a transfer cannot outrun its audit:
   * one that rejects or gives `false` fails the channel.
   */
  emit(event: EvidenceEvent): Promise<unknown> | void;
  /** Unless they are given, the recording may still refer to `bytes`. */
  toTarget(bytes: Buffer, custody: Custody): void;
  toUser(bytes: Buffer, isStderr: boolean, custody: Custody): void;
  /** Pass the user's EOF on. */
  endInput(): void;
  /** Close the channel and call `end`. It is called once at most, and no payload passes afterwards. */
  fail(reason: string): void;
  /** `congested` has become false, or `heldBytes` has fallen. */
  onRelief(): void;
}

export type TerminalFrame =
  | { readonly type: 'resize'; readonly cols: number; readonly rows: number }
  | { readonly type: 'output'; readonly data: Uint8Array };

/** What a terminal has shown since its last batch. */
export interface ScreenBatch {
  readonly recording: string;
  /** Before the steps. */
  readonly size: { readonly cols: number; readonly rows: number };
  readonly steps: readonly Step[];
  /** False if the screen is followed only for watchers. */
  readonly findsLines: boolean;
  /** The lines that the stream has given for these steps. */
  readonly known: readonly string[];
  readonly isFirst: boolean;
  readonly isLast: boolean;
}

/** Follows the screens of terminals, away from this thread. Calls are served in order, and any may reject. */
export interface ScreenReader {
  /** Gives the searchable lines that the screen adds to `known`. */
  read(batch: ScreenBatch): Promise<TextLine[]>;
  /** Output that draws the screen as the batches so far have left it. */
  picture(recording: string): Promise<Uint8Array>;
}

/** All payload of one shell, command or subsystem passes through this. The buffers are its to keep or give away. */
export interface ProgramWatch {
  input(bytes: Buffer): void;
  output(bytes: Buffer, isStderr: boolean): void;
  /** The user sent EOF. It stays behind the input that is held. */
  inputEnd(): void;
  /** The user closed the channel. It calls `done` when their last changes have a result. */
  drain(done: () => void): void;
  /** From `drain` until `done`: keep calling `output`. */
  readonly awaitsResults: boolean;
  /** Input that is still held will never reach the target. */
  targetClosed(): void;
  resize(cols: number, rows: number): void;
  /** A size, and what draws the terminal's screen as it is at this call. Later output can follow it. Never rejects. */
  screen(): Promise<TerminalFrame[]>;
  /** The store is behind: grant no more window on either leg until `onRelief`. */
  readonly congested: boolean;
  /** Input that waits for the store or for the target. Grant the user no window for it. */
  readonly heldBytes: number;
  /** Emits what is still open, and resolves once the last chunk is stored and `recording.end` emitted. Never rejects. */
  end(): Promise<void>;
}

/** Follows a file transfer, and passes its payload on. Its methods throw when it can follow no further. */
export interface Follower {
  /** Passes on as much of the host's `input` as may go now. */
  pull(): void;
  output(bytes: Buffer): void;
  /** What it has taken from `input` and still holds. */
  readonly heldBytes: number;
  /** Called after each `pull` while the user's EOF waits. Gives whether it may go now. */
  inputEnd(): boolean;
  /** No change waits to be sent, and no result is due from the target. */
  readonly settled: boolean;
  /** Reports what is unfinished. `heldInput` says what becomes of the input that it has not passed on. */
  end(heldInput: 'dropped' | 'passed'): void;
}

/** An event on its way to the store. */
export interface Commit {
  readonly durable: boolean;
}

/** What a follower can do. */
export interface FollowerHost {
  /** What the user sent, and nobody has read yet. */
  readonly input: ByteQueue;
  /** Has `pull` called again. For a wait that the follower ends by itself. */
  resume(): void;
  /** `isContent` says that `bytes` are a whole buffer as it came, are all file content, and are needed no longer. */
  toTarget(bytes: Buffer, isContent?: boolean): void;
  toUser(bytes: Buffer, isContent?: boolean): void;
  emit(event: EvidenceEvent): void;
  /** Emits an event that something waits for. `pull` is called when it has become durable. */
  commit(event: EvidenceEvent): Commit;
  /** Whether the store is up and keeps pace. If not, `pull` is called when it does, or the channel is closed. */
  storeIsReady(): boolean;
  /** Keeps bytes that no event accounts for. */
  record(stream: 'input' | 'output', bytes: Buffer): void;
}
