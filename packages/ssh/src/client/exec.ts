import { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { SshError } from '../errors.ts';
import { positive } from '../transport/settings.ts';
import type { Exit, RemoteProcess } from './process.ts';
import type { SessionOptions } from './session.ts';

const DEFAULT_MAX_OUTPUT_BYTES = 16 * 1024 * 1024;

export interface ExecOptions extends SessionOptions {
  /** The program's standard input, which ends after it. Default: empty. */
  readonly input?: string | Uint8Array | Readable;
  /** Bytes of stdout and stderr together, past which the call fails. Default: 16 MiB. For more, use `spawn`. */
  readonly maxOutput?: number;
  /** `buffer` gives the output as bytes. Default: `utf8`. */
  readonly encoding?: 'utf8' | 'buffer';
}

export interface ExecResult<Output = string> extends Exit {
  readonly stdout: Output;
  readonly stderr: Output;
}

/** Before the command starts, since it cannot be taken back. */
export function checkExecOptions({ input = '', maxOutput = DEFAULT_MAX_OUTPUT_BYTES }: ExecOptions): void {
  positive('maxOutput', maxOutput, Infinity);
  if (typeof input === 'string' || input instanceof Uint8Array || input instanceof Readable) return;
  throw new SshError('INVALID_ARGUMENT', 'caller', 'input must be a string, bytes or a Readable');
}

/** Output in one buffer that doubles, so that a million small packets cost no more than their bytes. */
class Gathered {
  #data = Buffer.alloc(0);
  #length = 0;

  add(chunk: Buffer): void {
    const needed = this.#length + chunk.length;
    if (needed > this.#data.length) this.#data = Buffer.concat([this.#data], Math.max(needed, this.#length * 2));
    this.#length += chunk.copy(this.#data, this.#length);
  }

  get bytes(): Buffer {
    return this.#data.subarray(0, this.#length);
  }
}

/** Feeds a program its input, and gathers its output until it ends. */
export async function runToEnd(remote: RemoteProcess, options: ExecOptions): Promise<ExecResult<string | Buffer>> {
  const { input, maxOutput = DEFAULT_MAX_OUTPUT_BYTES, encoding } = options;
  let total = 0;
  let failure: { readonly error: unknown } | undefined;
  const fail = (error: unknown): void => remote.stop((failure ??= { error }).error);
  const gather = async (stream: Readable): Promise<string | Buffer> => {
    const gathered = new Gathered();
    stream.on('data', (chunk: Buffer) => {
      total += chunk.length;
      if (total <= maxOutput) return gathered.add(chunk);
      fail(
        new SshError('OUTPUT_TOO_LARGE', 'peer', `The output has over ${maxOutput} bytes: raise maxOutput, or spawn`),
      );
    });
    // `exited` tells of a cut.
    await finished(stream, { writable: false }).catch(() => {});
    return encoding === 'buffer' ? gathered.bytes : gathered.bytes.toString();
  };
  const outputs = Promise.all([gather(remote.stdout), gather(remote.stderr)]);
  if (input instanceof Readable) {
    // A program must not take the input of a failed source for complete.
    finished(input, { writable: false }).catch(fail);
    input.pipe(remote.stdin);
  } else if (input === undefined) {
    remote.stdin.end();
  } else {
    remote.stdin.end(input);
  }
  const exit = await remote.exited;
  const [stdout, stderr] = await outputs;
  if (failure) throw failure.error;
  return { stdout, stderr, ...exit };
}
