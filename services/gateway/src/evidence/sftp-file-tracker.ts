import { sftpCodec } from '@sallyport/ssh';
import { followChange, octal } from './sftp-changes.ts';
import type { Entry } from './sftp-exchange.ts';
import { locateFile, realPathFields, type Ask, type FileLocation } from './sftp-paths.ts';
import { isHarmless, type Request } from './sftp-requests.ts';
import type { Commit, FileEvent, FollowerHost } from './types.ts';

const MAX_OPEN_FILES = 16_384;
/** The characters in the paths of all open files. */
const MAX_OPEN_PATHS_LENGTH = 16 * 1024 * 1024;

/** What passed through a handle in one direction. */
interface Tally {
  bytes: number;
  error?: string | undefined;
  /** The target did not confirm `bytes`. */
  inferred?: boolean;
}

export interface OpenFile {
  readonly location: FileLocation;
  /** `write` is for any way of opening that may change the file. */
  readonly access: 'read' | 'write' | 'list';
  readonly mode: string | undefined;
  readonly read: Tally;
  readonly written: Tally;
  /** Of its `file.open`, if no earlier event names the file. Nothing of it is read until this is durable. */
  opening?: Commit;
  /** Its part of `MAX_OPEN_PATHS_LENGTH`. */
  pathsLength: number;
  /** Requests that still name it. A server may answer them after the close. */
  users: number;
  /** The result of the close. */
  closed?: string;
  /** Some servers use the path as the handle. This is the earlier opening of the same path. */
  earlier?: OpenFile | undefined;
}

const keyOf = (handle: Buffer): string => handle.toString('latin1');
const hasFailed = (result: string): boolean => result !== 'ok' && result !== 'incomplete';

/** Knows which file each handle stands for, and turns requests and their results into file events. */
export class SftpFileTracker {
  readonly #emit: (event: FileEvent) => void;
  readonly #commit: FollowerHost['commit'];
  readonly #ask: Ask;
  /** A handle is here from the answer to its `open` until its `close` is sent. */
  readonly #files = new Map<string, OpenFile>();
  /** Files whose `close` was sent while other requests named them. */
  readonly #lingering = new Set<OpenFile>();
  /** These two count a file from its `open` request until it is reported. */
  #open = 0;
  #pathsLength = 0;

  constructor({ emit, commit }: FollowerHost, ask: Ask) {
    this.#emit = emit;
    this.#commit = commit;
    this.#ask = ask;
  }

  /** The target could give a handle to the next file while it still has requests that were meant for the last. */
  get handlesLinger(): boolean {
    return this.#lingering.size > 0;
  }

  get isFull(): boolean {
    return this.#open >= MAX_OPEN_FILES || this.#pathsLength >= MAX_OPEN_PATHS_LENGTH;
  }

  file(handle: Buffer): OpenFile | undefined {
    return this.#files.get(keyOf(handle));
  }

  /** Follows a request that is about to be sent, and whose handles are known. Gives nothing if it needs no event. */
  follow(request: Request): Entry | undefined {
    if (request.kind === 'open' || request.kind === 'opendir') return this.#followOpen(request);
    if (!('handle' in request)) return followChange(request, this.#ask, this.#emit);
    const file = this.file(request.handle)!;
    switch (request.kind) {
      case 'read':
        return this.#followRead(file);
      case 'write':
        return this.#followWrite(file, request.length);
      case 'copyData':
        return this.#followCopy(request, file, this.file(request.toHandle)!);
      case 'close':
        return this.#followClose(file, keyOf(request.handle));
      case 'fsetstat':
        return { conclude: this.#using(file, followChange(request, this.#ask, this.#emit, file.location)!.conclude) };
      default:
        return undefined;
    }
  }

  /** Reports the files that are still open. Every entry must have been concluded. */
  end(): void {
    for (const latest of this.#files.values()) {
      for (let file: OpenFile | undefined = latest; file; file = file.earlier) this.#report(file, 'incomplete');
    }
    this.#files.clear();
  }

  #followOpen(request: Extract<Request, { kind: 'open' | 'opendir' }>): Entry {
    const isFile = request.kind === 'open';
    const access = !isFile ? 'list' : isHarmless(request) ? 'read' : 'write';
    const mayBeNew = isFile && (request.flags & sftpCodec.OPEN_FLAGS.create) !== 0;
    const file: OpenFile = {
      // A listing has no event, but its handle can be given to `fsetstat`.
      location: locateFile(isFile ? this.#ask : () => {}, request.path, mayBeNew),
      access,
      mode: isFile && access === 'write' ? octal(request.attributes.mode) : undefined,
      read: { bytes: 0 },
      written: { bytes: 0 },
      pathsLength: request.path.length,
      users: 0,
    };
    this.#open++;
    this.#pathsLength += file.pathsLength;
    return { opened: (handle) => this.#opened(keyOf(handle), file), conclude: (result) => this.#report(file, result) };
  }

  #opened(key: string, file: OpenFile): void {
    const { location, access } = file;
    file.earlier = this.#files.get(key);
    if (file.earlier && file.earlier.location.path !== location.path)
      throw new Error('the target gave two files one handle');
    this.#files.set(key, file);
    if (access === 'list') return;
    const real = realPathFields({ realPath: location }, 'ok');
    file.pathsLength += real.realPath?.length ?? 0;
    this.#pathsLength += real.realPath?.length ?? 0;
    const event = { type: 'file.open', protocol: 'sftp', path: location.path, access, ...real } as const;
    if (access === 'read') file.opening = this.#commit(event);
    else this.#emit(event);
  }

  #followRead(file: OpenFile): Entry {
    const { read } = file;
    return {
      count: (bytes) => void (read.bytes += bytes),
      conclude: this.#using(file, (result) => {
        // A read that was meant to fail must not make those after it look like a failure.
        if (result === 'ok') read.error = undefined;
        else if (hasFailed(result) && result !== 'eof') read.error ??= result;
      }),
    };
  }

  #followWrite(file: OpenFile, length: number): Entry {
    const { written } = file;
    let passed = 0;
    return {
      // A server acts on a packet only when it has all of it.
      sent: () => void (passed = length),
      conclude: this.#using(file, (result) => {
        if (hasFailed(result)) written.error ??= result;
        else written.bytes += passed;
        // A write that fails, as on a full disk, may have stored a part.
        if (result !== 'ok' && passed > 0) written.inferred = true;
      }),
    };
  }

  /** The target never says how much it copied, so that is worked out from the size of the source. */
  #followCopy({ handle, offset, length }: Extract<Request, { kind: 'copyData' }>, from: OpenFile, to: OpenFile): Entry {
    let bytes = Number.isSafeInteger(length) ? length : 0;
    this.#ask({ kind: 'fstat', handle }, (answer) => {
      const size = answer?.kind === 'attributes' ? answer.attributes.size : undefined;
      if (size !== undefined) bytes = Math.min(length || Infinity, Math.max(size - offset, 0));
    });
    const tally = (result: string): void => {
      from.read.inferred = to.written.inferred = true;
      if (hasFailed(result)) to.written.error ??= result;
      if (hasFailed(result) && result !== 'eof') return;
      from.read.bytes += bytes;
      to.written.bytes += bytes;
    };
    return { conclude: this.#using(to, this.#using(from, tally)) };
  }

  #followClose(file: OpenFile, key: string): Entry {
    if (file.earlier) this.#files.set(key, file.earlier);
    else this.#files.delete(key);
    if (file.users > 0) this.#lingering.add(file);
    return { conclude: this.#using(file, (result) => void (file.closed = result)) };
  }

  /** Keeps the file's report back until `conclude` has run. */
  #using(file: OpenFile, conclude: Entry['conclude']): Entry['conclude'] {
    file.users++;
    return (result) => {
      conclude(result);
      if (--file.users > 0 || file.closed === undefined) return;
      this.#lingering.delete(file);
      this.#report(file, file.closed);
    };
  }

  #report({ location, access, mode, read, written, pathsLength }: OpenFile, outcome: string): void {
    this.#open--;
    this.#pathsLength -= pathsLength;
    const fieldsOf = ({ bytes, error, inferred }: Tally): Omit<Extract<FileEvent, { type: 'file.read' }>, 'type'> => {
      const real = realPathFields({ realPath: location }, outcome, inferred ? ['bytes'] : []);
      return { protocol: 'sftp', path: location.path, bytes, result: error ?? outcome, ...real };
    };
    if (access === 'read' || read.bytes > 0 || read.inferred) this.#emit({ type: 'file.read', ...fieldsOf(read) });
    if (access === 'write') this.#emit({ type: 'file.write', ...fieldsOf(written), mode });
  }
}
