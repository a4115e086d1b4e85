import { StringDecoder } from 'node:string_decoder';
import type { Channel } from '../channel/channel.ts';
import { SshError, printable } from '../errors.ts';
import { type Clock, positive } from '../transport/settings.ts';
import { RemoteProcess } from './process.ts';

const DEFAULT_WAIT_MS = 30_000;
/** Each new chunk has all of it searched again. */
const DEFAULT_MAX_UNMATCHED = 4 * 1024 * 1024;
/** How much of the latest output an error quotes. */
const QUOTED_LENGTH = 200;

export interface WaitOptions {
  /** In milliseconds. Default: 30 s. */
  readonly timeout?: number;
  /** Characters without a match, past which the wait fails. Default: 4 Mi. */
  readonly maxOutput?: number;
  readonly signal?: AbortSignal;
}

/** Where the first match ends, or -1. */
function matchEnd(text: string, pattern: string | RegExp): number {
  if (typeof pattern === 'string') {
    const start = text.indexOf(pattern);
    return start < 0 ? -1 : start + pattern.length;
  }
  const match = new RegExp(pattern).exec(text);
  return match ? match.index + match[0].length : -1;
}

/** A login shell. Read it either with `waitFor` or from its streams. */
export class Shell extends RemoteProcess {
  readonly #clock: Clock;
  #unread: string | undefined;
  #openStreams = 2;
  #onOutput: (() => void) | undefined;

  /** @internal */
  constructor(channel: Channel, signal: AbortSignal | undefined, clock: Clock) {
    super(channel, signal);
    this.#clock = clock;
  }

  /** Types `text`. Add the line ending yourself. */
  write(text: string | Uint8Array): void {
    this.stdin.write(text);
  }

  #listen(): void {
    this.#unread = '';
    for (const stream of [this.stdout, this.stderr]) {
      const decoder = new StringDecoder();
      const take = (text: string): void => {
        this.#unread += text;
        this.#onOutput?.();
      };
      const closed = (): void => {
        this.#openStreams--;
        take(decoder.end());
      };
      stream.on('data', (chunk: Buffer) => take(decoder.write(chunk)));
      if (stream.closed) closed();
      else stream.once('close', closed);
    }
  }

  /**
   * Resolves with the output up to the end of the first match, and consumes it. A wait that fails consumes nothing,
   * and the shell stays usable. Between waits the server is held back by the channel's window.
   */
  async waitFor(pattern: string | RegExp, options: WaitOptions = {}): Promise<string> {
    const { timeout = DEFAULT_WAIT_MS, maxOutput = DEFAULT_MAX_UNMATCHED, signal } = options;
    positive('timeout', timeout);
    signal?.throwIfAborted();
    if (this.#onOutput) throw new SshError('INVALID_ARGUMENT', 'caller', 'Another waitFor is still waiting');
    if (this.#unread === undefined) this.#listen();
    return new Promise((resolve, reject) => {
      const finish = (): void => {
        this.#onOutput = undefined;
        this.#clock.clearTimeout(timer);
        signal?.removeEventListener('abort', abort);
        this.stdout.pause();
        this.stderr.pause();
      };
      const abort = (): void => {
        finish();
        reject(signal!.reason);
      };
      const fail = (code: string, why: string): void => {
        finish();
        const last = printable(this.#unread!.slice(-QUOTED_LENGTH));
        const error = new SshError(code, 'peer', `No ${printable(String(pattern))} ${why}. The output ends: "${last}"`);
        if (code === 'CHANNEL_CLOSED') this.exited.then(() => reject(error), reject);
        else reject(error);
      };
      const timer = this.#clock.setTimeout(() => fail('TIMEOUT', `came within ${timeout / 1000} s`), timeout);
      signal?.addEventListener('abort', abort);
      this.#onOutput = () => {
        const text = this.#unread!;
        const end = matchEnd(text, pattern);
        if (end >= 0) {
          this.#unread = text.slice(end);
          finish();
          resolve(text.slice(0, end));
        } else if (text.length > maxOutput) fail('OUTPUT_TOO_LARGE', `came in ${maxOutput} characters`);
        else if (this.#openStreams === 0) fail('CHANNEL_CLOSED', 'came before the shell ended');
      };
      this.stdout.resume();
      this.stderr.resume();
      this.#onOutput();
    });
  }
}
