import type { Duplex } from 'node:stream';
import { abortable } from '../abortable.ts';
import { ProtocolError, SshError, asSshError } from '../errors.ts';
import { Reader } from '../wire/reader.ts';
import { quantity, statsOf, type SftpAttributes, type SftpStats } from './attributes.ts';
import { checkInteger, invalidArgument } from './error.ts';
import { OPEN_FLAGS } from './packets.ts';
import { checkAttributes, type SftpFile } from './remote-file.ts';
import { Requester } from './requester.ts';
import { DEFAULT_FILE_MODE, Transfer, openRemote, type SftpTransferOptions } from './transfer.ts';

/** A remote path. A string is sent as UTF-8; bytes reach names in any other encoding. */
export type SftpPath = string | Uint8Array;

export interface SftpOptions {
  /** Gives up on opening the session. It has no effect afterwards. */
  signal?: AbortSignal;
  /** How long the server may be silent while a request waits, before the session ends. By default two minutes. */
  timeoutMs?: number;
}

/** One name in a directory. A symbolic link is described itself, not followed. */
export interface SftpEntry extends SftpStats {
  name: string;
  /** The name as the server sent it, for those that are not UTF-8. */
  rawName: Buffer;
}

const { read, write, append, create, truncate, exclusive } = OPEN_FLAGS;
const FLAGS = {
  r: read,
  'r+': read | write,
  w: write | create | truncate,
  wx: write | create | truncate | exclusive,
  'w+': read | write | create | truncate,
  a: write | create | append,
  'a+': read | write | create | append,
};

/** How a file is opened, with the meanings that these have in `node:fs`. */
export type SftpOpenFlags = keyof typeof FLAGS;

const DEFAULT_TIMEOUT_MS = 120_000;
const MAX_TIMEOUT_MS = 2 ** 31 - 1;
const DEFAULT_MAX_READ_FILE_BYTES = 256 * 1024 * 1024;
/** Ends a listing that a broken or hostile server would keep up for ever. */
const MAX_LISTING_BYTES = 256 * 1024 * 1024;
/** Roughly what an entry takes in memory beyond its name. */
const ENTRY_BYTES = 128;
const MAX_PATH_BYTES = 32 * 1024;

function pathBytes(path: SftpPath): Buffer {
  if (typeof path !== 'string' && !(path instanceof Uint8Array))
    throw invalidArgument('A path must be a string or bytes');
  const data = Buffer.from(path);
  // OpenSSH's server exits on either, which would fail every other request too.
  if (data.includes(0)) throw invalidArgument('A path must not hold a NUL byte');
  if (data.length > MAX_PATH_BYTES) throw invalidArgument(`A path must not have over ${MAX_PATH_BYTES} bytes`);
  return data;
}

/**
 * An SFTP version 3 client. Calls may overlap. A refusal by the server rejects with `SftpError`.
 *
 * @example
 * await using sftp = await Sftp.open(stream);
 * await sftp.put('site.tar', '/srv/site.tar', { onProgress: ({ bytes, total }) => console.log(bytes / total) });
 * for (const entry of await sftp.list('/srv')) console.log(entry.name, entry.size);
 */
export class Sftp implements AsyncDisposable {
  readonly #requester: Requester;

  private constructor(requester: Requester) {
    this.#requester = requester;
  }

  /** Starts a session over a stream that leads to an SFTP server. The session owns the stream from then on. */
  static async open(stream: Duplex, { signal, timeoutMs = DEFAULT_TIMEOUT_MS }: SftpOptions = {}): Promise<Sftp> {
    const requester = new Requester(stream, checkInteger('timeoutMs', timeoutMs, 1, MAX_TIMEOUT_MS));
    try {
      await abortable(requester.greet(), signal);
    } catch (error) {
      requester.destroy(asSshError(error, 'SFTP_CLOSED', 'caller'));
      throw error;
    }
    return new Sftp(requester);
  }

  /** The extensions that the server announced, with their versions. */
  get extensions(): ReadonlyMap<string, string> {
    return this.#requester.extensions;
  }

  /** Downloads a file, replacing the local one, and gives the number of bytes. */
  async get(remotePath: SftpPath, localPath: string, options: SftpTransferOptions = {}): Promise<number> {
    return this.#transfer(remotePath, options).toFile(localPath);
  }

  /** Uploads a file, replacing the remote one, and gives the number of bytes. */
  async put(localPath: string, remotePath: SftpPath, options: SftpTransferOptions = {}): Promise<number> {
    return this.#transfer(remotePath, options).fromFile(localPath);
  }

  /** Reads a whole file into memory. One over `maxBytes` (by default 256 MiB) is refused. */
  async readFile(path: SftpPath, options: SftpTransferOptions & { maxBytes?: number } = {}): Promise<Buffer> {
    const maxBytes = checkInteger('maxBytes', options.maxBytes ?? DEFAULT_MAX_READ_FILE_BYTES, 0);
    return this.#transfer(path, options).toBuffer(maxBytes);
  }

  /** Creates or replaces a file. */
  async writeFile(path: SftpPath, data: Uint8Array | string, options: SftpTransferOptions = {}): Promise<void> {
    await this.#transfer(path, options).fromBuffer(typeof data === 'string' ? Buffer.from(data) : data);
  }

  /** Opens a file for reads and writes at chosen positions. `mode` applies if it is created. */
  async open(path: SftpPath, flags: SftpOpenFlags = 'r', mode: number = DEFAULT_FILE_MODE): Promise<SftpFile> {
    if (!Object.hasOwn(FLAGS, flags)) throw invalidArgument(`flags must be one of ${Object.keys(FLAGS).join(', ')}`);
    return openRemote(this.#requester, pathBytes(path), FLAGS[flags], FLAGS[flags] & create ? mode : undefined);
  }

  /** The entries of a directory in the server's order, without `.` and `..`. No name holds a `/`. */
  async list(directory: SftpPath): Promise<SftpEntry[]> {
    const entries: SftpEntry[] = [];
    for await (const entry of this.entries(directory)) entries.push(entry);
    return entries;
  }

  /** As `list`, one entry at a time. The server is asked for more only as the loop goes on. */
  async *entries(directory: SftpPath): AsyncGenerator<SftpEntry, void> {
    const path = pathBytes(directory);
    const { handle } = await this.#requester.call('handle', { kind: 'opendir', path }, path);
    try {
      for (let size = 0; size < MAX_LISTING_BYTES;) {
        const reply = await this.#requester.next('names', { kind: 'readdir', handle }, path);
        if (!reply?.names.length) return;
        for (const { name: rawName, attributes } of reply.names) {
          const name = rawName.toString();
          size += ENTRY_BYTES + rawName.length;
          // Such a name would lead a caller who mirrors the directory to write outside it.
          if (name.includes('/'))
            throw new ProtocolError('SFTP_PROTOCOL', 'The SFTP server listed a name with a slash');
          if (name !== '.' && name !== '..') yield { name, rawName: Buffer.from(rawName), ...statsOf(attributes) };
        }
      }
      throw new SshError('SFTP_TOO_LARGE', 'peer', `The listing takes over ${MAX_LISTING_BYTES} bytes`);
    } finally {
      await this.#requester.send({ kind: 'close', handle });
    }
  }

  /** Describes a file, following symbolic links. */
  stat(path: SftpPath): Promise<SftpStats> {
    return this.#stats('stat', path);
  }

  /** Describes a file, or a symbolic link itself. */
  lstat(path: SftpPath): Promise<SftpStats> {
    return this.#stats('lstat', path);
  }

  /** Changes size, owner, mode or times. */
  async setAttributes(file: SftpPath, attributes: SftpAttributes): Promise<void> {
    const path = pathBytes(file);
    await this.#requester.call('status', { kind: 'setstat', path, attributes: checkAttributes(attributes) }, path);
  }

  async chmod(path: SftpPath, mode: number): Promise<void> {
    await this.setAttributes(path, { mode: checkInteger('mode', mode, 0) });
  }

  async chown(path: SftpPath, uid: number, gid: number): Promise<void> {
    await this.setAttributes(path, { uid: checkInteger('uid', uid, 0), gid });
  }

  /** Replaces an existing `newPath` where the server has `posix-rename@openssh.com`; other servers refuse to. */
  rename(path: SftpPath, newPath: SftpPath): Promise<void> {
    return this.#pair(this.#requester.supports('posixRename') ? 'posixRename' : 'rename', path, newPath);
  }

  /** The protocol's own rename, which a server must refuse if `newPath` exists. */
  renameExclusive(path: SftpPath, newPath: SftpPath): Promise<void> {
    return this.#pair('rename', path, newPath);
  }

  /** Removes a file or a link. */
  remove(path: SftpPath): Promise<void> {
    return this.#delete('remove', path);
  }

  async mkdir(directory: SftpPath, mode: number = 0o777): Promise<void> {
    const path = pathBytes(directory);
    await this.#requester.call('status', { kind: 'mkdir', path, attributes: checkAttributes({ mode }) }, path);
  }

  /** Removes an empty directory. */
  rmdir(path: SftpPath): Promise<void> {
    return this.#delete('rmdir', path);
  }

  /** Makes a symbolic link at `path` that points at `target`. */
  symlink(target: SftpPath, path: SftpPath): Promise<void> {
    return this.#pair('symlink', target, path);
  }

  /** Makes a hard link at `path` to `target`. Needs `hardlink@openssh.com`. */
  link(target: SftpPath, path: SftpPath): Promise<void> {
    return this.#pair('hardlink', target, path);
  }

  async readlink(path: SftpPath): Promise<string> {
    return (await this.#name('readlink', path)).toString();
  }

  /** The absolute form of a path. That of `.` is the directory where the session starts. */
  async realpath(path: SftpPath): Promise<string> {
    return (await this.rawRealpath(path)).toString();
  }

  /** As `realpath`, in the bytes that the server sent, for paths that are not UTF-8. */
  rawRealpath(path: SftpPath): Promise<Buffer> {
    return this.#name('realpath', path);
  }

  /** Bytes on the file system that holds `file`; `available` leaves out root's reserve. Needs `statvfs@openssh.com`. */
  async space(file: SftpPath): Promise<{ total: number; free: number; available: number }> {
    const path = pathBytes(file);
    const reader = new Reader((await this.#requester.call('extended', { kind: 'statvfs', path }, path)).data);
    reader.uint64();
    const blockBytes = quantity.read(reader);
    const next = (): number => quantity.read(reader) * blockBytes;
    return { total: next(), free: next(), available: next() };
  }

  /** Ends the session and its stream. Requests that are still pending reject. */
  async close(): Promise<void> {
    this.#requester.end();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #transfer(path: SftpPath, options: SftpTransferOptions): Transfer {
    return new Transfer(this.#requester, pathBytes(path), options);
  }

  async #stats(kind: 'stat' | 'lstat', file: SftpPath): Promise<SftpStats> {
    const path = pathBytes(file);
    return statsOf((await this.#requester.call('attributes', { kind, path }, path)).attributes);
  }

  async #delete(kind: 'remove' | 'rmdir', file: SftpPath): Promise<void> {
    const path = pathBytes(file);
    await this.#requester.call('status', { kind, path }, path);
  }

  async #pair(kind: 'rename' | 'posixRename' | 'symlink' | 'hardlink', from: SftpPath, to: SftpPath): Promise<void> {
    const [path, newPath] = [pathBytes(from), pathBytes(to)];
    await this.#requester.call('status', { kind, path, newPath }, kind === 'symlink' ? newPath : path);
  }

  async #name(kind: 'readlink' | 'realpath', file: SftpPath): Promise<Buffer> {
    const path = pathBytes(file);
    const [first] = (await this.#requester.call('names', { kind, path }, path)).names;
    if (first === undefined) throw new ProtocolError('SFTP_PROTOCOL', `The SFTP server answered ${kind} with no name`);
    return Buffer.from(first.name);
  }
}
