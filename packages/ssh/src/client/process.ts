import type { Readable, Writable } from 'node:stream';
import type { Channel } from '../channel/channel.ts';
import { payloads } from '../channel/payloads.ts';
import type { IncomingRequest } from '../channel/replies.ts';
import { SshError } from '../errors.ts';

const MAX_UINT32 = 2 ** 32 - 1;
/** RFC 4335 §3 suggests it. */
const DEFAULT_BREAK_MS = 500;

/** How a program ended. Both are null if the server did not say: never take that for success. */
export interface Exit {
  readonly exitCode: number | null;
  /** Without `SIG`: `TERM`, `KILL`. */
  readonly signal: string | null;
}

export interface TerminalSize {
  readonly columns: number;
  readonly rows: number;
}

function checkCount(name: string, value: number): number {
  if (Number.isInteger(value) && value >= 0 && value <= MAX_UINT32) return value;
  throw new SshError('INVALID_ARGUMENT', 'caller', `${name} must be a whole number from 0, and is ${value}`);
}

export function sizeFields({ columns, rows }: TerminalSize): TerminalSize & { width: number; height: number } {
  return { columns: checkCount('columns', columns), rows: checkCount('rows', rows), width: 0, height: 0 };
}

/** A program on the server. Read both `stdout` and `stderr`: they share one window, so an unread one stalls it. */
export class RemoteProcess implements AsyncDisposable {
  readonly stdin: Writable;
  readonly stdout: Readable;
  readonly stderr: Readable;
  /** Resolves when the channel closes, perhaps with output still unread. Rejects if the connection is cut, or on abort. */
  readonly exited: Promise<Exit>;
  readonly #channel: Channel;
  #exit: Exit | undefined;
  #settle: ((failure?: { readonly error: unknown }) => void) | undefined;

  /** @internal */
  constructor(channel: Channel, signal: AbortSignal | undefined) {
    this.#channel = channel;
    const abort = (): void => this.stop(signal!.reason);
    this.exited = new Promise((resolve, reject) => {
      this.#settle = (failure) => {
        this.#settle = undefined;
        signal?.removeEventListener('abort', abort);
        if (failure) reject(failure.error);
        else resolve(this.#exit ?? { exitCode: null, signal: null });
      };
    });
    // A caller may care only for the streams.
    this.exited.catch(() => {});
    const stream = channel.stream({
      onRequest: (request) => this.#take(request),
      onClose: (error, sawEof) => this.#settle?.(error && !(sawEof && this.#exit) ? { error } : undefined),
    });
    this.stdin = this.stdout = stream;
    this.stderr = stream.stderr;
    if (signal?.aborted) abort();
    else if (this.#settle) signal?.addEventListener('abort', abort);
  }

  #take({ type, data, reply }: IncomingRequest): void {
    if (type === 'exit-status') this.#exit = { exitCode: payloads[type].decode(data).code, signal: null };
    else if (type === 'exit-signal') this.#exit = { exitCode: null, signal: payloads[type].decode(data).name };
    reply(type === 'exit-status' || type === 'exit-signal');
  }

  /** Tells the program's terminal its new size. */
  resize(size: TerminalSize): void {
    this.#channel.notify('window-change', payloads['window-change'].encode(sizeFields(size)));
  }

  /** Sends a signal, by default `TERM`. A server may ignore it. */
  kill(signal = 'TERM'): void {
    this.#channel.notify('signal', payloads.signal.encode({ name: signal.replace(/^SIG/, '') }));
  }

  /** Sends a break, as on a serial line. Resolves with whether the server did it. */
  async break(milliseconds: number = DEFAULT_BREAK_MS): Promise<boolean> {
    checkCount('milliseconds', milliseconds);
    return this.#channel.request('break', payloads.break.encode({ milliseconds }));
  }

  /** Closes the channel now and drops unread output. The program loses its streams, and gets no signal. */
  close(): void {
    this.#settle?.();
    this.stdout.destroy();
    this.stderr.destroy();
  }

  /** @internal Gives the program up: asks it to end, and fails `exited`. */
  stop(error: unknown): void {
    this.kill();
    this.#settle?.({ error });
    this.close();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.close();
  }
}
