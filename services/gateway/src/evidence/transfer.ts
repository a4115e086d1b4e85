import type { Backlog } from './backlog.ts';
import { ByteQueue } from './byte-queue.ts';
import type { Recorder } from './recorder.ts';
import { ScpFollower } from './scp-follower.ts';
import { SftpGate } from './sftp-gate.ts';
import type { TransferProgram } from './transfer-command.ts';
import type { Commit, EvidenceEvent, Follower, FollowerHost, ProgramOptions } from './types.ts';

/** How long the target has for the results of a user who has closed the channel. */
const DRAIN_MS = 5000;
/** Waiting for the store counts as this much backlog, which sets the backlog's time limit running. */
const WAITING_WEIGHT = 1;

/** What a transfer needs of its program's watch. */
export interface TransferHost {
  readonly backlog: Backlog;
  isOpen(): boolean;
  recording(): Recorder;
  emit(event: EvidenceEvent, onDurable?: () => void): Commit;
  fail(reason: string): void;
  /** From here on the program is an ordinary command, and this is its next input. */
  handOver(input: Buffer[]): void;
}

/** In `abandoned`, input waits until the `audit.gap` event is durable. */
type State = { is: 'followed'; follower: Follower } | { is: 'abandoned'; gap: Commit } | { is: 'over' };

/** Holds the user's input to a file transfer until its follower lets it pass, and acts when that can follow no further. */
export class Transfer {
  readonly #protocol: TransferProgram['protocol'];
  readonly #options: ProgramOptions;
  readonly #host: TransferHost;
  readonly #input = new ByteQueue();
  #state: State;
  #eof: 'none' | 'held' | 'passed' = 'none';
  #drain: { done(): void; timer: NodeJS.Timeout } | undefined;

  constructor(program: TransferProgram, options: ProgramOptions, host: TransferHost) {
    this.#protocol = program.protocol;
    this.#options = options;
    this.#host = host;
    const follower =
      program.protocol === 'sftp'
        ? new SftpGate(this.#followerHost(), options)
        : new ScpFollower(this.#followerHost(), program, options.survey);
    this.#state = { is: 'followed', follower };
  }

  get isFollowed(): boolean {
    return this.#state.is === 'followed';
  }

  get heldBytes(): number {
    return this.#input.bytes + (this.#state.is === 'followed' ? this.#state.follower.heldBytes : 0);
  }

  input(bytes: Buffer): void {
    this.#input.push(bytes);
    this.#advance();
  }

  output(bytes: Buffer): void {
    this.#resumeAfter(bytes);
  }

  inputEnd(): void {
    if (this.#eof === 'none') this.#eof = 'held';
    this.#advance();
  }

  get awaitsResults(): boolean {
    return this.#drain !== undefined;
  }

  drain(done: () => void): void {
    this.#drain = { done, timer: setTimeout(() => this.end(), DRAIN_MS).unref() };
    this.inputEnd();
  }

  /** For when something that the input may wait for has happened. */
  readonly resume = (): void => this.#resumeAfter(undefined);

  end(): void {
    const state = this.#state;
    this.#state = { is: 'over' };
    if (state.is === 'followed') state.follower.end('dropped');
    this.#stopWaiting();
    const drain = this.#drain;
    this.#drain = undefined;
    clearTimeout(drain?.timer);
    drain?.done();
  }

  #resumeAfter(output: Buffer | undefined): void {
    const before = this.heldBytes;
    this.#advance(output);
    if (this.heldBytes < before && this.#host.isOpen()) this.#options.onRelief();
  }

  #advance(output?: Buffer): void {
    if (!this.#host.isOpen()) return;
    if (this.#state.is === 'followed') {
      try {
        this.#follow(this.#state.follower, output);
      } catch (error) {
        this.#giveUp(this.#state.follower, error instanceof Error ? error.message : String(error));
      }
    }
    if (this.#state.is !== 'abandoned' || !this.#state.gap.durable) return;
    this.#host.handOver(this.#input.takeAll());
    if (this.#eof === 'held') this.#options.endInput();
    this.end();
  }

  #follow(follower: Follower, output: Buffer | undefined): void {
    if (output) follower.output(output);
    follower.pull();
    if (this.#eof === 'held' && follower.inputEnd()) {
      this.#eof = 'passed';
      this.#options.endInput();
    }
    if (this.#drain && follower.settled) this.end();
  }

  /** SFTP is closed. scp is one command among others, so it goes on with a recording in place of its file events. */
  #giveUp(follower: Follower, cause: string): void {
    const host = this.#host;
    if (this.#protocol === 'sftp') {
      const reason = `SFTP cannot be audited: ${cause}`;
      host.emit({ type: 'access.denied', action: 'sftp', reason });
      return host.fail(reason);
    }
    host.recording().marker(`raw: scp is not followed from here: ${cause}`);
    follower.end('passed');
    const recording = this.#options.recordingId;
    const reason = `scp is not followed: ${cause}`;
    const gap = host.emit({ type: 'audit.gap', missing: 'file-events', reason, recording }, this.resume);
    this.#state = { is: 'abandoned', gap };
  }

  #storeIsReady(): boolean {
    const { storeIsUp, storeWaiters } = this.#options.store;
    if (storeIsUp) return !this.#host.backlog.congested;
    if (!storeWaiters.has(this.#storeIsBack)) {
      storeWaiters.add(this.#storeIsBack);
      this.#host.backlog.add(WAITING_WEIGHT);
    }
    return false;
  }

  readonly #storeIsBack = (): void => {
    this.#stopWaiting();
    this.resume();
  };

  #stopWaiting(): void {
    if (this.#options.store.storeWaiters.delete(this.#storeIsBack)) this.#host.backlog.remove(WAITING_WEIGHT);
  }

  #followerHost(): FollowerHost {
    const [host, options] = [this.#host, this.#options];
    return {
      input: this.#input,
      toTarget: (bytes, isContent) => host.isOpen() && options.toTarget(bytes, isContent ? 'given' : 'shared'),
      toUser: (bytes, isContent) => host.isOpen() && options.toUser(bytes, false, isContent ? 'given' : 'shared'),
      emit: (event) => void host.emit(event),
      commit: (event) => host.emit(event, this.resume),
      resume: this.resume,
      storeIsReady: () => this.#storeIsReady(),
      record: (stream, bytes) => host.recording().data(stream, bytes),
    };
  }
}
