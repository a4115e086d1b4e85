import type { Custody } from '@sallyport/ssh';
import { Backlog } from './backlog.ts';
import { Recorder } from './recorder.ts';
import { ScpFollower } from './scp-follower.ts';
import { SftpFollower } from './sftp-follower.ts';
import { transferProgram } from './transfer-command.ts';
import type { EvidenceEvent, Follower, FollowerHost, ProgramOptions, ProgramWatch } from './types.ts';

/** An event counts as this much backlog, so that a channel is congested at about two thousand of them. */
const EVENT_WEIGHT_BYTES = 2048;

class Watch implements ProgramWatch {
  readonly #options: ProgramOptions;
  readonly #backlog: Backlog;
  #recorder: Recorder | undefined;
  #follower: Follower | undefined;
  /** Payload passes only while this holds. */
  #open = true;
  #ended: Promise<void> | undefined;

  constructor(options: ProgramOptions) {
    this.#options = options;
    this.#backlog = new Backlog(
      () => this.#open && options.onRelief(),
      (reason) => this.#fail(reason),
    );
    const program = transferProgram(options.kind, options.command);
    if (program?.protocol === 'sftp') this.#follower = new SftpFollower(this.#followerHost('SFTP'));
    if (program?.protocol === 'scp') this.#follower = new ScpFollower(this.#followerHost('scp'), program);
    // Every command has a recording. The SFTP subsystem gets one only when there is something to put in it.
    if (options.kind !== 'subsystem' || !this.#follower) this.#recording();
  }

  get congested(): boolean {
    return this.#backlog.congested;
  }

  input(bytes: Buffer): void {
    if (!this.#open || bytes.length === 0) return;
    if (this.#follower) return this.#follower.input(bytes);
    this.#options.toTarget(bytes, this.#recording().keeps('input') ? 'shared' : 'given');
    this.#recording().data('input', bytes);
  }

  output(bytes: Buffer, isStderr: boolean): void {
    if (!this.#open || bytes.length === 0) return;
    if (this.#follower && !isStderr) return this.#follower.output(bytes);
    const stream = isStderr ? 'stderr' : 'output';
    this.#options.toUser(bytes, isStderr, this.#recording().keeps(stream) ? 'shared' : 'given');
    this.#recording().data(stream, bytes);
  }

  inputEnd(): void {
    if (this.#open) this.#follower?.inputEnd?.();
  }

  resize(cols: number, rows: number): void {
    if (this.#open && this.#options.terminal) this.#recorder?.resize(cols, rows);
  }

  end(): Promise<void> {
    this.#open = false;
    // A callback may end the watch from inside `input` or `output`, whose bytes have yet to be accounted for.
    return (this.#ended ??= Promise.resolve().then(() => {
      this.#stopFollowing();
      return this.#recorder?.end();
    }));
  }

  #recording(): Recorder {
    return (this.#recorder ??= new Recorder(
      this.#options,
      { emit: (event) => this.#emit(event), fail: (reason) => this.#fail(reason) },
      this.#backlog,
    ));
  }

  #emit(event: EvidenceEvent): void {
    const stored = this.#options.emit(event);
    if (!(stored instanceof Promise)) return;
    const settle = (outcome: unknown): void => {
      if (outcome === false) this.#fail('the audit store is unavailable');
      this.#backlog.remove(EVENT_WEIGHT_BYTES);
    };
    this.#backlog.add(EVENT_WEIGHT_BYTES);
    stored.then(settle, () => settle(false));
  }

  #fail(reason: string): void {
    if (!this.#open) return;
    this.#open = false;
    this.#options.fail(reason);
  }

  #stopFollowing(): void {
    const follower = this.#follower;
    this.#follower = undefined;
    follower?.end();
  }

  #followerHost(protocol: string): FollowerHost {
    const readOnly = this.#options.readOnly === true;
    let recordedMemory: WeakSet<ArrayBufferLike> | undefined;
    const custodyOf = (bytes: Buffer, isContent = false): Custody =>
      isContent && !recordedMemory?.has(bytes.buffer) ? 'given' : 'shared';
    return {
      readOnly,
      toTarget: (bytes, isContent) => this.#open && this.#options.toTarget(bytes, custodyOf(bytes, isContent)),
      toUser: (bytes, isContent) => this.#open && this.#options.toUser(bytes, false, custodyOf(bytes, isContent)),
      emit: (event) => this.#emit(event),
      record: (stream, bytes) => {
        if (bytes.length === 0) return;
        (recordedMemory ??= new WeakSet()).add(bytes.buffer);
        this.#recording().data(stream, bytes);
      },
      abandon: (reason) => {
        this.#recording().marker(`${readOnly ? 'closed' : 'raw'}: ${protocol} is not followed from here. ${reason}`);
        this.#stopFollowing();
        if (!readOnly) return;
        this.#emit({ type: 'access.denied', action: protocol.toLowerCase(), reason: `read-only: ${reason}` });
        this.#fail(`this transfer is read-only. ${reason}`);
      },
    };
  }
}

/** Starts recording a program, or following its file transfer. Call it before any payload passes. */
export function watchProgram(options: ProgramOptions): ProgramWatch {
  return new Watch(options);
}
