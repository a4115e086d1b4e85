import { Backlog } from './backlog.ts';
import { Recorder } from './recorder.ts';
import { transferProgram } from './transfer-command.ts';
import { Transfer } from './transfer.ts';
import type { Commit, EvidenceEvent, ProgramOptions, ProgramWatch, TerminalFrame } from './types.ts';

/** What an event takes on its way to the store beyond its own text: its envelope, and its place in two queues. */
const EVENT_OVERHEAD_BYTES = 1024;

function weightOf(event: EvidenceEvent): number {
  let weight = EVENT_OVERHEAD_BYTES;
  for (const value of Object.values(event)) {
    if (typeof value === 'string' || value instanceof Uint8Array) weight += Buffer.byteLength(value);
  }
  return weight;
}

class Watch implements ProgramWatch {
  readonly #options: ProgramOptions;
  readonly #backlog: Backlog;
  #recorder: Recorder | undefined;
  /** While there is one, standard input and output go through it. */
  #transfer: Transfer | undefined;
  /** Payload passes only while this holds. */
  #open = true;
  #ended: Promise<void> | undefined;

  constructor(options: ProgramOptions) {
    this.#options = options;
    this.#backlog = new Backlog(
      () => {
        this.#transfer?.resume();
        if (this.#open) options.onRelief();
      },
      (reason) => this.#fail(reason),
    );
    const program = transferProgram(options.kind, options.command);
    this.#transfer =
      program &&
      new Transfer(program, options, {
        backlog: this.#backlog,
        isOpen: () => this.#open,
        recording: () => this.#recording(),
        emit: (event, onDurable) => this.#emit(event, onDurable),
        fail: (reason) => this.#fail(reason),
        handOver: (input) => {
          this.#transfer = undefined;
          for (const bytes of input) this.input(bytes);
        },
      });
    // Every command has a recording. The SFTP subsystem gets one only when there is something to put in it.
    if (options.kind !== 'subsystem' || !program) this.#recording();
  }

  get congested(): boolean {
    return this.#backlog.congested;
  }

  get awaitsResults(): boolean {
    return this.#transfer?.awaitsResults ?? false;
  }

  get heldBytes(): number {
    return this.#transfer?.heldBytes ?? 0;
  }

  input(bytes: Buffer): void {
    if (!this.#open || bytes.length === 0) return;
    if (this.#transfer) return this.#transfer.input(bytes);
    this.#options.toTarget(bytes, this.#recording().keeps('input') ? 'shared' : 'given');
    this.#recording().data('input', bytes);
  }

  output(bytes: Buffer, isStderr: boolean): void {
    if (!this.#open || bytes.length === 0) return;
    if (this.#transfer?.isFollowed && !isStderr) return this.#transfer.output(bytes);
    const stream = isStderr ? 'stderr' : 'output';
    this.#options.toUser(bytes, isStderr, this.#recording().keeps(stream) ? 'shared' : 'given');
    this.#recording().data(stream, bytes);
  }

  inputEnd(): void {
    if (this.#transfer) this.#transfer.inputEnd();
    else this.#options.endInput();
  }

  drain(done: () => void): void {
    if (this.#transfer) this.#transfer.drain(done);
    else done();
  }

  targetClosed(): void {
    if (this.#transfer) this.#open = false;
  }

  resize(cols: number, rows: number): void {
    if (this.#open && this.#options.terminal) this.#recorder?.resize(cols, rows);
  }

  async screen(): Promise<TerminalFrame[]> {
    return this.#recorder?.screen() ?? [];
  }

  end(): Promise<void> {
    this.#open = false;
    // A callback may end the watch from inside `input` or `output`, whose bytes have yet to be accounted for.
    return (this.#ended ??= Promise.resolve().then(() => {
      this.#transfer?.end();
      this.#transfer = undefined;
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

  /** `onDurable` is called only if the event was not durable at once. */
  #emit(event: EvidenceEvent, onDurable?: () => void): Commit {
    const stored = this.#options.emit(event);
    if (!(stored instanceof Promise)) return { durable: true };
    const commit = { durable: false };
    const weight = weightOf(event);
    const settle = (outcome: unknown): void => {
      if (outcome === false) this.#fail('the audit store is unavailable');
      else commit.durable = true;
      this.#backlog.remove(weight);
      onDurable?.();
    };
    this.#backlog.add(weight);
    stored.then(settle, () => settle(false));
    return commit;
  }

  #fail(reason: string): void {
    if (!this.#open) return;
    this.#open = false;
    this.#options.fail(reason);
  }
}

/** Starts recording a program, or following its file transfer. Call it before any payload passes. */
export function watchProgram(options: ProgramOptions): ProgramWatch {
  return new Watch(options);
}
