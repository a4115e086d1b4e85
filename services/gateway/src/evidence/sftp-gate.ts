import { sftpCodec, type SftpStatus } from '@sallyport/ssh';
import { announcementOf, changeOf } from './sftp-changes.ts';
import { SftpExchange, idOf } from './sftp-exchange.ts';
import { SftpFileTracker } from './sftp-file-tracker.ts';
import { hasOutcome, isHarmless, readOnlyObjection, readRequest, unreadable } from './sftp-requests.ts';
import type { Objection, Request } from './sftp-requests.ts';
import { symlinkOrder, type SymlinkOrder } from './symlink-order.ts';
import type { Commit, Follower, FollowerHost, ProgramOptions } from './types.ts';

/** How far the gate reads past a request that waits, and so the most changes that share a commit. */
const MAX_HELD_REQUESTS = 512;
/** Each refusal is an event. */
const MAX_REFUSALS = 10_000;
const TYPE_OFFSET = 4;
const INIT_TYPE = 1;
const TOO_MANY_FILES: Objection = { status: 'failure', reason: 'a request was refused: too many files are open' };

interface HeldRequest {
  readonly is: 'request';
  readonly id: number;
  /** Without spare bytes. */
  readonly head: Buffer;
  readonly request: Request;
  /** Of its `transfer.request`: `due` until that has been emitted, and nothing if it needs none. */
  commit?: Commit | 'due';
}

type Held =
  | HeldRequest
  | { readonly is: 'greeting'; readonly version: number }
  | { readonly is: 'refused'; readonly id: number; readonly objection: Objection };

function swapped(request: Request): Request {
  return request.kind === 'symlink' ? { ...request, path: request.newPath, newPath: request.path } : request;
}

/**
 * Stands between an SFTP client and the target. A request is read first, and then sent as it was understood, or answered
 * here. Requests keep their order: one that must wait, for the store or for a reply, holds back those behind it.
 */
export class SftpGate implements Follower {
  readonly #host: FollowerHost;
  readonly #readOnly: boolean;
  readonly #symlinks: SymlinkOrder | undefined;
  readonly #exchange: SftpExchange;
  readonly #tracker: SftpFileTracker;
  readonly #requests = new sftpCodec.Framer({
    head: (head) => this.#hold(this.#read(head)),
    content: (piece, isLast) => this.#exchange.sendContent(piece, isLast, piece === this.#wholeInput),
    unreadable: (prefix, problem) => this.#hold({ is: 'refused', id: idOf(prefix), objection: unreadable(problem) }),
  });
  readonly #held: Held[] = [];
  /** Those of `#held` whose commit is due. */
  readonly #due: HeldRequest[] = [];
  #heldBytes = 0;
  #refusals = 0;
  /** The piece of input that is being read, if none of it has been read before. */
  #wholeInput: Buffer | undefined;

  constructor(host: FollowerHost, { readOnly = false, peers, kind }: ProgramOptions) {
    this.#host = host;
    this.#readOnly = readOnly;
    this.#symlinks = peers && symlinkOrder(peers, kind === 'subsystem');
    this.#exchange = new SftpExchange(host);
    this.#tracker = new SftpFileTracker(host, this.#exchange.ask);
  }

  get heldBytes(): number {
    return this.#heldBytes;
  }

  get settled(): boolean {
    const holdsChange = this.#held.some((held) => held.is === 'request' && hasOutcome(held.request));
    return this.#host.input.bytes === 0 && !holdsChange && !this.#exchange.awaitsOutcome;
  }

  pull(): void {
    try {
      do this.#release();
      while (this.#step() || this.#announce());
    } finally {
      this.#exchange.flush();
    }
  }

  output(bytes: Buffer): void {
    try {
      this.#exchange.receive(bytes);
    } finally {
      this.#exchange.flush();
    }
  }

  /** OpenSSH's server exits at EOF, without a look at the requests that it has read by then. */
  inputEnd(): boolean {
    return this.#host.input.bytes === 0 && this.#held.length === 0 && this.#exchange.isIdle;
  }

  end(): void {
    this.#exchange.end();
    for (const held of this.#held.splice(0)) {
      if (held.is === 'request' && typeof held.commit === 'object') this.#reportUnsent(held.request, 'not-sent');
    }
    this.#tracker.end();
  }

  /** Reads on, and gives false if it cannot. The content of a write stays in the input until its head has gone. */
  #step(): boolean {
    const { input } = this.#host;
    const bytes = input.first;
    const limit = this.#requests.contentLeft > 0 ? 1 : MAX_HELD_REQUESTS;
    if (bytes === undefined || this.#held.length >= limit) return false;
    this.#wholeInput = input.firstIsWhole ? bytes : undefined;
    input.take(this.#requests.step(bytes, 0));
    this.#wholeInput = undefined;
    return true;
  }

  #read(head: Buffer): Held {
    const id = idOf(head);
    if (head[TYPE_OFFSET] === INIT_TYPE) return { is: 'greeting', version: id };
    const reading = readRequest(head, this.#readOnly);
    if ('reason' in reading) return { is: 'refused', id, objection: reading };
    const { request, length } = reading;
    // Spare bytes do not count as held, so they must not be kept alive.
    return length === head.length
      ? { is: 'request', id, head, request: this.#symlinks?.swapsFromClient ? swapped(request) : request }
      : this.#read(Buffer.from(head.subarray(0, length)));
  }

  #hold(held: Held): void {
    if (this.#exchange.phase === 'new' && held.is !== 'greeting') throw new Error('the client did not greet first');
    this.#held.push(held);
    if (held.is !== 'request') return;
    this.#heldBytes += held.head.length;
    if ('path' in held.request && !isHarmless(held.request) && !this.#readOnly) this.#needCommit(held);
  }

  #needCommit(held: HeldRequest): void {
    held.commit = 'due';
    this.#due.push(held);
  }

  /** Emits the events that are due, and gives whether there were any. */
  #announce(): boolean {
    if (this.#due.length === 0 || !this.#host.storeIsReady()) return false;
    for (const held of this.#due.splice(0)) {
      held.commit = this.#host.commit(announcementOf(held.request, this.#pathOfHandle(held.request)));
    }
    return true;
  }

  #release(): void {
    for (let held = this.#held[0]; held && this.#settle(held); held = this.#held[0]) {
      this.#held.shift();
      if (held.is === 'request') this.#heldBytes -= held.head.length;
    }
  }

  /** Sends or answers what is first in line. This and the methods below give false if it must wait. */
  #settle(held: Held): boolean {
    const exchange = this.#exchange;
    if (held.is === 'refused') return this.#refuse(held.id, held.objection);
    if (held.is === 'request') return exchange.phase === 'running' && !exchange.isFull && this.#admit(held);
    if (!exchange.isIdle) return false;
    exchange.greet(held.version);
    return true;
  }

  #admit(held: HeldRequest): boolean {
    const { id, head, request } = held;
    const tracker = this.#tracker;
    const harmless = isHarmless(request);
    if (this.#readOnly && !harmless) return this.#refuse(id, readOnlyObjection(request.kind), request);
    if ('handle' in request) {
      const file = tracker.file(request.handle);
      const written = request.kind === 'copyData' ? tracker.file(request.toHandle) : file;
      // A client can guess a handle before it is given. While the answer waits its turn, the handle may become known.
      if (!file || !written) return this.#answer(id, 'failure', 'No such handle');
      const reads = request.kind === 'read' || request.kind === 'copyData';
      const writes = request.kind === 'write' || request.kind === 'copyData';
      if ((reads && file.access === 'list') || (writes && written.access !== 'write')) {
        return this.#answer(id, 'failure', 'The file is not open for that');
      }
      if (reads && file.opening?.durable === false) return false;
      // The commit for opening a file to write covers all that is done to it.
      if (request.kind === 'fsetstat' && file.access !== 'write' && !held.commit) this.#needCommit(held);
    }
    if (held.commit === 'due' || held.commit?.durable === false) return false;
    if ((!harmless || request.kind === 'open') && !this.#host.storeIsReady()) return false;
    if (request.kind === 'open' || request.kind === 'opendir') {
      if (tracker.handlesLinger) return false;
      if (tracker.isFull) return this.#refuse(id, TOO_MANY_FILES, request);
    }
    this.#exchange.send(head, this.#symlinks?.swapsToTarget ? swapped(request) : request, tracker.follow(request));
    return true;
  }

  /** Answers with an error, and audits that. */
  #refuse(id: number, { status, reason, path }: Objection, request?: Request): boolean {
    if (!this.#exchange.isIdle || !this.#host.storeIsReady()) return false;
    if (++this.#refusals > MAX_REFUSALS) throw new Error(`over ${MAX_REFUSALS} requests were refused`);
    if (!request || !this.#reportUnsent(request, 'denied')) {
      this.#host.emit({ type: 'access.denied', action: 'sftp', reason, path });
    }
    return this.#answer(id, status, status === 'permission-denied' ? 'The gateway allows only reading here' : reason);
  }

  /** Waits for earlier replies, since a client that repeats its ids tells them apart by their order. */
  #answer(id: number, status: SftpStatus, message: string): boolean {
    if (!this.#exchange.isIdle) return false;
    this.#exchange.answer(id, { kind: 'status', status, message, language: 'en' });
    return true;
  }

  /** Gives false if no file event describes the request. */
  #reportUnsent(request: Request, result: 'denied' | 'not-sent'): boolean {
    const change = changeOf(request, result, this.#pathOfHandle(request));
    if (change) this.#host.emit(change);
    return change !== undefined;
  }

  #pathOfHandle(request: Request): string | undefined {
    if (!('handle' in request)) return undefined;
    return this.#tracker.file(request.kind === 'copyData' ? request.toHandle : request.handle)?.location.path;
  }
}
