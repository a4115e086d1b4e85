import { open, type FileHandle } from 'node:fs/promises';
import { abortable } from '../abortable.ts';
import { releasePacket } from '../algorithms/release.ts';
import { SshError, asSshError } from '../errors.ts';
import type { SftpStats } from './attributes.ts';
import { SftpError, checkInteger, invalidArgument } from './error.ts';
import { OPEN_FLAGS } from './packets.ts';
import { MAX_CONCURRENCY, pipelined } from './pipeline.ts';
import { RemoteFile, checkAttributes } from './remote-file.ts';
import type { Requester } from './requester.ts';

/** For `get`, `put`, `readFile` and `writeFile`. */
export interface SftpTransferOptions {
  /** Stops the transfer and rejects with the signal's reason. What was written so far stays, and may have gaps. */
  signal?: AbortSignal;
  /** Called after each block, with the size that the source had at the start as `total`. */
  onProgress?: (progress: { bytes: number; total: number }) => void;
  /** Requests in flight, up to 256. By default, as many as make 4 MiB. */
  concurrency?: number;
  /** Permissions of a file that is created, before the umask. By default those of the source file, or 0o666. */
  mode?: number;
}

export const DEFAULT_FILE_MODE = 0o666;
const PERMISSION_BITS = 0o777;
const REPLACE = OPEN_FLAGS.write | OPEN_FLAGS.create | OPEN_FLAGS.truncate;

export async function openRemote(
  requester: Requester,
  path: Buffer,
  flags: number,
  mode?: number,
): Promise<RemoteFile> {
  const attributes = checkAttributes(mode === undefined ? {} : { mode });
  const { handle } = await requester.call('handle', { kind: 'open', path, flags, attributes }, path);
  return new RemoteFile(requester, path, handle);
}

function local<Result>(work: Promise<Result>): Promise<Result> {
  return work.catch((error: unknown) => {
    throw asSshError(error, 'LOCAL_FILE', 'local');
  });
}

async function writeFully(file: FileHandle, pieces: Buffer[], count: number, offset: number): Promise<void> {
  const { bytesWritten } = await file.writev(pieces, offset);
  if (bytesWritten === count) return;
  // A disk that fills takes part of a write, and names the cause on the next.
  await writeFully(file, [Buffer.concat(pieces).subarray(bytesWritten)], count - bytesWritten, offset + bytesWritten);
}

async function readFully(file: FileHandle, buffer: Buffer, offset: number): Promise<Buffer> {
  let count = 0;
  while (count < buffer.length) {
    const { bytesRead } = await file.read(buffer, count, buffer.length - count, offset + count);
    if (bytesRead === 0) break;
    count += bytesRead;
  }
  return buffer.subarray(0, count);
}

/** One whole-file transfer to or from a remote path. */
export class Transfer {
  readonly #requester: Requester;
  readonly #path: Buffer;
  readonly #options: SftpTransferOptions;

  constructor(requester: Requester, path: Buffer, options: SftpTransferOptions) {
    if (options.concurrency !== undefined) checkInteger('concurrency', options.concurrency, 1, MAX_CONCURRENCY);
    options.signal?.throwIfAborted();
    this.#requester = requester;
    this.#path = path;
    this.#options = options;
  }

  /** The local file is touched only once the remote one is known to be readable. */
  toFile(localPath: string): Promise<number> {
    return this.#reading(async (remote, { size = 0, mode = DEFAULT_FILE_MODE }) => {
      const file = await local(open(localPath, 'w', this.#options.mode ?? mode & PERMISSION_BITS));
      try {
        return await this.#run(this.#requester.readBytes, size, async (offset, length) => {
          const { pieces, count, owned } = await remote.readBlock(offset, length);
          if (count > 0) await local(writeFully(file, pieces, count, offset));
          owned.forEach(releasePacket);
          return count;
        });
      } finally {
        await local(file.close());
      }
    });
  }

  toBuffer(maxBytes: number): Promise<Buffer> {
    const checkSize = (size: number): void => {
      if (size <= maxBytes) return;
      throw new SshError(
        'SFTP_TOO_LARGE',
        'caller',
        `The file has over ${maxBytes} bytes: raise maxBytes, or use get()`,
      );
    };
    return this.#reading(async (remote, { size = 0 }) => {
      checkSize(size);
      const blockBytes = this.#requester.readBytes;
      const blocks: Buffer[][] = [];
      const total = await this.#run(blockBytes, size, async (offset, length) => {
        const { pieces, count } = await remote.readBlock(offset, length);
        checkSize(offset + count);
        blocks[offset / blockBytes] = pieces;
        return count;
      });
      return Buffer.concat(blocks.flat(), total);
    });
  }

  async fromFile(localPath: string): Promise<number> {
    const file = await local(open(localPath, 'r'));
    try {
      const stats = await local(file.stat());
      if (!stats.isFile()) throw invalidArgument(`${localPath} is not a regular file`);
      const buffers: Buffer[] = [];
      return await this.#writing(stats.size, stats.mode & PERMISSION_BITS, (offset, length, lane) =>
        local(readFully(file, (buffers[lane] ??= Buffer.allocUnsafe(length)), offset)),
      );
    } finally {
      await local(file.close());
    }
  }

  fromBuffer(data: Uint8Array): Promise<number> {
    return this.#writing(data.length, DEFAULT_FILE_MODE, (offset, length) => data.subarray(offset, offset + length));
  }

  #reading<Result>(work: (remote: RemoteFile, stats: SftpStats) => Promise<Result>): Promise<Result> {
    return this.#withRemote(OPEN_FLAGS.read, undefined, async (remote) => {
      // Some servers cannot stat an open file. The size is only a hint.
      const asked = remote.stat().catch((error: unknown): SftpStats => {
        if (error instanceof SftpError) return { type: 'other' };
        throw error;
      });
      const stats = await abortable(asked, this.#options.signal);
      if (stats.type === 'directory')
        throw new SftpError('failure', 'read', this.#path.toString(), 'it is a directory');
      return work(remote, stats);
    });
  }

  #writing(
    size: number,
    mode: number,
    source: (offset: number, length: number, lane: number) => Uint8Array | Promise<Uint8Array>,
  ): Promise<number> {
    return this.#withRemote(REPLACE, this.#options.mode ?? mode, (remote) => {
      let previous: Promise<unknown> = Promise.resolve();
      return this.#run(this.#requester.writeBytes, size, async (offset, length, lane) => {
        // Blocks leave in order, which servers in front of object stores insist on.
        const reading = previous.then(() => source(offset, length, lane));
        previous = reading;
        const block = await reading;
        if (block.length > 0) await remote.writeBlock(offset, block);
        return block.length;
      });
    });
  }

  async #withRemote<Result>(
    flags: number,
    mode: number | undefined,
    work: (remote: RemoteFile) => Promise<Result>,
  ): Promise<Result> {
    const { signal } = this.#options;
    const opening = openRemote(this.#requester, this.#path, flags, mode);
    try {
      const remote = await abortable(opening, signal);
      const result = await work(remote);
      await abortable(remote.close(), signal);
      return result;
    } catch (error) {
      // The first error is the one to report, and a server that hangs must not delay it.
      opening.then((remote) => remote.close()).catch(() => {});
      throw error;
    }
  }

  async #run(blockBytes: number, total: number, move: Parameters<typeof pipelined>[1]): Promise<number> {
    const { concurrency, signal, onProgress } = this.#options;
    let bytes = 0;
    let running = true;
    try {
      return await pipelined({ blockBytes, expected: total, concurrency, signal }, async (offset, length, lane) => {
        const count = await move(offset, length, lane);
        bytes += count;
        if (running && count > 0 && !signal?.aborted) onProgress?.({ bytes, total });
        return count;
      });
    } finally {
      running = false;
    }
  }
}
