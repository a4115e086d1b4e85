import { statsOf, type SftpAttributes, type SftpStats } from './attributes.ts';
import { checkInteger, invalidArgument } from './error.ts';
import { pipelined } from './pipeline.ts';
import type { Requester } from './requester.ts';

/** An open remote file. Reads and writes name their position, so they may overlap in time. */
export interface SftpFile extends AsyncDisposable {
  /** Gives `length` bytes from `position`; fewer only at the end of the file. */
  read(position: number, length: number): Promise<Buffer>;
  /** Writes all of `data`, which must stay unchanged until the promise settles. */
  write(position: number, data: Uint8Array | string): Promise<void>;
  stat(): Promise<SftpStats>;
  setAttributes(attributes: SftpAttributes): Promise<void>;
  /** Asks the server to flush the file to its disk. Needs `fsync@openssh.com`. */
  sync(): Promise<void>;
  close(): Promise<void>;
}

const MAX_UINT32 = 0xffffffff;

export function checkAttributes(values: SftpAttributes): SftpAttributes {
  if (values.size !== undefined) checkInteger('size', values.size, 0);
  for (const name of ['uid', 'gid', 'mode', 'atime', 'mtime'] as const) {
    if (values[name] !== undefined) checkInteger(name, values[name], 0, MAX_UINT32);
  }
  for (const [one, other] of [
    ['uid', 'gid'],
    ['atime', 'mtime'],
  ] as const) {
    if ((values[one] === undefined) !== (values[other] === undefined)) {
      throw invalidArgument(`SFTP sets ${one} and ${other} together: give both`);
    }
  }
  return values;
}

export class RemoteFile implements SftpFile {
  readonly #requester: Requester;
  readonly #path: Buffer;
  readonly #openHandle: Buffer;
  #closing: Promise<unknown> | undefined;

  constructor(requester: Requester, path: Buffer, handle: Buffer) {
    this.#requester = requester;
    this.#path = path;
    this.#openHandle = Buffer.from(handle);
  }

  /** Servers reuse handles, so a closed one must never be sent again: it may name another file by now. */
  get #handle(): Buffer {
    if (this.#closing) throw invalidArgument('The remote file is closed');
    return this.#openHandle;
  }

  /** One block, as the pieces that it arrived in. A short reply is not the end of the file: the rest is asked for. */
  async readBlock(offset: number, length: number): Promise<{ pieces: Buffer[]; count: number; owned: Buffer[] }> {
    let pieces: Buffer[] = [];
    let owned: Buffer[] = [];
    let count = 0;
    while (count < length) {
      const request = { kind: 'read', handle: this.#handle, offset: offset + count, length: length - count } as const;
      const reply = await this.#requester.next('data', request, this.#path);
      if (!reply?.length) break;
      pieces = count === 0 ? reply.content : pieces.concat(reply.content);
      owned = owned.concat(reply.owned);
      count += reply.length;
    }
    return { pieces, count, owned };
  }

  async writeBlock(offset: number, data: Uint8Array): Promise<void> {
    const request = { kind: 'write', handle: this.#handle, offset, length: data.length } as const;
    await this.#requester.call('status', request, this.#path, data);
  }

  async read(position: number, length: number): Promise<Buffer> {
    checkInteger('position', position, 0);
    checkInteger('length', length, 0);
    const blockBytes = this.#requester.readBytes;
    const blocks: Buffer[][] = [];
    const total = await pipelined({ blockBytes, expected: length, limit: length }, async (offset, size) => {
      const { pieces, count } = await this.readBlock(position + offset, size);
      blocks[offset / blockBytes] = pieces;
      return count;
    });
    return Buffer.concat(blocks.flat(), total);
  }

  async write(position: number, data: Uint8Array | string): Promise<void> {
    checkInteger('position', position, 0);
    const content = typeof data === 'string' ? Buffer.from(data) : data;
    const plan = { blockBytes: this.#requester.writeBytes, expected: content.length, limit: content.length };
    await pipelined(plan, async (offset, size) => {
      await this.writeBlock(position + offset, content.subarray(offset, offset + size));
      return size;
    });
  }

  async stat(): Promise<SftpStats> {
    const reply = await this.#requester.call('attributes', { kind: 'fstat', handle: this.#handle }, this.#path);
    return statsOf(reply.attributes);
  }

  async setAttributes(values: SftpAttributes): Promise<void> {
    const attributes = checkAttributes(values);
    await this.#requester.call('status', { kind: 'fsetstat', handle: this.#handle, attributes }, this.#path);
  }

  async sync(): Promise<void> {
    await this.#requester.call('status', { kind: 'fsync', handle: this.#handle }, this.#path);
  }

  async close(): Promise<void> {
    await (this.#closing ??= this.#requester.call('status', { kind: 'close', handle: this.#openHandle }, this.#path));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
