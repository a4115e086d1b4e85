import { bytesToText } from '@sallyport/audit';
import { sftpCodec } from '@sallyport/ssh';
import type { FileEvent } from './types.ts';

export type Request = sftpCodec.RequestBody | sftpCodec.UnknownRequest;

/**
 * The memory that one channel's unanswered requests and open files may take. It holds some 250,000 reads: paramiko asks
 * for a whole file at once, and only the channel windows hold it back.
 */
const MAX_LEDGER_BYTES = 32 * 1024 * 1024;
const ENTRY_BYTES = 128;
const MAX_OPEN_FILES = 16_384;
const PERMISSION_BITS = 0o7777;
const UNKNOWN_PATH = '(unknown handle)';

type Change = Extract<FileEvent, { result: string }>;

interface OpenFile {
  path: string;
  /** It was opened in a way that may change it. */
  writable: boolean;
  isDirectory: boolean;
  mode: string | undefined;
  bytesRead: number;
  bytesWritten: number;
  readError?: string;
  writeError?: string;
  /** Requests that still name it. A server may answer them after the close. */
  users: number;
  /** The result of the close. */
  closed?: string;
}

/** A request that awaits its reply. It holds no view of the stream, which would keep file content alive. */
export interface Pending {
  kind: Request['kind'];
  weight: number;
  handle?: string;
  /** What the handle stood for when the request was sent. */
  file?: OpenFile;
  /** What the handle of a successful reply will stand for. */
  opens?: OpenFile;
  /** The bytes that a write or copy adds. */
  length?: number;
  /** What to report once the result is known. */
  change?: Change;
}

function octal(mode: number | undefined): string | undefined {
  return mode === undefined ? undefined : (mode & PERMISSION_BITS).toString(8).padStart(4, '0');
}

export function opensForWriting(flags: number): boolean {
  return (flags & ~sftpCodec.OPEN_FLAGS.read) !== 0;
}

/** The event for a request that changes names or attributes, with its result yet to be filled in. */
function changeOf(request: Request): Change | undefined {
  const base = { protocol: 'sftp', result: '', path: 'path' in request ? bytesToText(request.path) : UNKNOWN_PATH };
  switch (request.kind) {
    case 'remove':
    case 'rmdir':
      return { ...base, type: `file.${request.kind}` };
    case 'mkdir':
      return { ...base, type: 'file.mkdir', mode: octal(request.attributes.mode) };
    case 'rename':
    case 'posixRename':
      return { ...base, type: 'file.rename', newPath: bytesToText(request.newPath) };
    case 'symlink':
    case 'hardlink': {
      const symbolic = request.kind === 'symlink';
      return { ...base, type: 'file.link', path: bytesToText(request.newPath), linkTarget: base.path, symbolic };
    }
    case 'setstat':
    case 'lsetstat':
    case 'fsetstat': {
      const { mode, uid, gid, size } = request.attributes;
      return { ...base, type: 'file.mode', mode: octal(mode), uid, gid, size };
    }
    default:
      return undefined;
  }
}

function pendingOf(request: Request, weight: number): Pending {
  const pending: Pending = { kind: request.kind, weight };
  if ('handle' in request) {
    pending.handle = (request.kind === 'copyData' ? request.toHandle : request.handle).toString('latin1');
  }
  if (request.kind === 'copyData') {
    pending.length = request.length;
  } else if (request.kind === 'open' || request.kind === 'opendir') {
    const isDirectory = request.kind === 'opendir';
    const writable = !isDirectory && opensForWriting(request.flags);
    const mode = writable ? octal(request.attributes.mode) : undefined;
    const path = bytesToText(request.path);
    pending.opens = { path, writable, isDirectory, mode, bytesRead: 0, bytesWritten: 0, users: 0 };
  } else if (request.kind !== 'read' && request.kind !== 'write') {
    pending.change = changeOf(request);
  }
  return pending;
}

/** Pairs SFTP requests with replies, and turns them into file events. It throws when it can no longer tell them apart. */
export class SftpLedger {
  readonly #emit: (event: FileEvent) => void;
  readonly #pending = new Map<number, Pending>();
  readonly #files = new Map<string, OpenFile>();
  #bytes = 0;

  constructor(emit: (event: FileEvent) => void) {
    this.#emit = emit;
  }

  /** Notes a request of `size` bytes that goes to the target. */
  request(id: number, request: Request, size: number): Pending {
    if (this.#pending.has(id)) throw new Error(`Request ${id} was sent again before its reply`);
    const pending = pendingOf(request, ENTRY_BYTES + ('path' in request ? size : 0));
    pending.weight += pending.handle?.length ?? 0;
    if (this.#bytes + pending.weight > MAX_LEDGER_BYTES) throw new Error('Too many requests await their replies');
    this.#bytes += pending.weight;
    pending.file = this.#fileOf(pending);
    if (pending.file) pending.file.users++;
    this.#pending.set(id, pending);
    return pending;
  }

  /** Reports a request that was refused on the target's behalf. Gives false if no file event describes it. */
  deny(request: Request): boolean {
    const pending = pendingOf(request, 0);
    if (pending.opens || pending.change) {
      this.#conclude(pending, 'denied');
    } else if (request.kind === 'write' || request.kind === 'copyData') {
      const path = this.#fileOf(pending)?.path ?? UNKNOWN_PATH;
      this.#emit({ type: 'file.write', protocol: 'sftp', path, bytes: 0, result: 'denied' });
    } else {
      return false;
    }
    return true;
  }

  /** The request that a reply answers. */
  find(id: number): Pending {
    const pending = this.#pending.get(id);
    if (pending === undefined) throw new Error(`The target answered request ${id}, which is not pending`);
    return pending;
  }

  /** Counts content on its way to the user. Gives false if it is of no file that we know. */
  countRead(pending: Pending, bytes: number): boolean {
    const file = pending.kind === 'read' ? this.#fileOf(pending) : undefined;
    if (file === undefined || file.isDirectory) return false;
    file.bytesRead += bytes;
    return true;
  }

  /** Takes in a reply, once all of it has passed. */
  reply(id: number, reply: sftpCodec.ReplyBody): void {
    const pending = this.find(id);
    if (pending.opens && reply.kind === 'handle') {
      this.#opened(reply.handle.toString('latin1'), pending.opens);
    } else if (reply.kind === 'status') {
      this.#conclude(pending, reply.status);
    } else if (pending.opens || pending.change || pending.length !== undefined || pending.kind === 'close') {
      throw new Error(`The target answered ${pending.kind} with ${reply.kind}`);
    }
    this.#pending.delete(id);
    this.#bytes -= pending.weight;
    this.#release(pending.file);
  }

  /** Whatever was sent and not answered may have taken effect, so it is reported too. */
  end(): void {
    for (const pending of this.#pending.values()) {
      this.#conclude(pending, 'incomplete');
      this.#release(pending.file);
    }
    for (const file of this.#files.values()) this.#report(file, 'incomplete');
    this.#pending.clear();
    this.#files.clear();
  }

  /**
   * A client can send a handle before the server has given it, or while its close is under way. Replies come in the order
   * in which the server acted, so what the handle means now counts for more than what it meant at the request.
   */
  #fileOf({ handle, file }: Pending): OpenFile | undefined {
    return handle === undefined ? undefined : (this.#files.get(handle) ?? file);
  }

  #opened(handle: string, file: OpenFile): void {
    if (this.#files.has(handle)) throw new Error('The target gave out a handle that is in use');
    if (this.#files.size === MAX_OPEN_FILES) throw new Error(`Over ${MAX_OPEN_FILES} files are open`);
    this.#files.set(handle, file);
    this.#bytes += ENTRY_BYTES + file.path.length;
    if (file.isDirectory) return;
    this.#emit({ type: 'file.open', protocol: 'sftp', path: file.path, access: file.writable ? 'write' : 'read' });
  }

  #conclude(pending: Pending, result: string): void {
    const file = this.#fileOf(pending);
    const failed = result !== 'ok' && result !== 'incomplete';
    if (pending.opens) return this.#report(pending.opens, result);
    if (pending.change) return this.#emit({ ...pending.change, path: file?.path ?? pending.change.path, result });
    if (file === undefined) return;
    if (pending.kind === 'close' && file.closed === undefined) {
      // Until `#release`, so that the file is reported once, by whichever request is answered last.
      file.users++;
      file.closed = result;
      this.#files.delete(pending.handle!);
      this.#bytes -= ENTRY_BYTES + file.path.length;
      this.#release(file);
    } else if (pending.kind === 'read') {
      if (failed && result !== 'eof') file.readError ??= result;
    } else if (pending.length !== undefined) {
      if (failed) file.writeError ??= result;
      else file.bytesWritten += pending.length;
    }
  }

  #release(file: OpenFile | undefined): void {
    if (file && --file.users === 0 && file.closed !== undefined) this.#report(file, file.closed);
  }

  #report({ path, mode, ...file }: OpenFile, result: string): void {
    if (file.isDirectory) return;
    const protocol = 'sftp';
    if (!file.writable || file.bytesRead > 0) {
      this.#emit({ type: 'file.read', protocol, path, bytes: file.bytesRead, result: file.readError ?? result });
    }
    if (file.writable || file.bytesWritten > 0) {
      this.#emit({
        type: 'file.write',
        protocol,
        path,
        bytes: file.bytesWritten,
        mode,
        result: file.writeError ?? result,
      });
    }
  }
}
