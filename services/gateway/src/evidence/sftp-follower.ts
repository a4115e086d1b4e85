import { printable, sftpCodec } from '@sallyport/ssh';
import { SftpLedger, opensForWriting, type Pending, type Request } from './sftp-ledger.ts';
import type { Follower, FollowerHost } from './types.ts';

/** Requests that cannot change anything. A read-only channel passes these, and `open` for reading. */
const HARMLESS = new Set<Request['kind']>([
  'close',
  'read',
  'lstat',
  'fstat',
  'stat',
  'opendir',
  'readdir',
  'realpath',
  'readlink',
  'statvfs',
  'fstatvfs',
  'limits',
  'expandPath',
  'homeDirectory',
  'namesById',
]);

/** Each refusal is an event, and a reply that no window of the target limits. */
const MAX_REFUSALS = 10_000;
/** The largest request whose paths are put in events: two of them at Linux's limit fit with room to spare. */
const MAX_PATH_REQUEST_BYTES = 16 * 1024;
const MAX_SHOWN_NAME_LENGTH = 128;
/** The greeting of a client that has nothing to add to its version. */
const PLAIN_INIT_BYTES = 9;
const DENIED = {
  kind: 'status',
  status: 'permission-denied',
  message: 'The gateway allows only reading here',
  language: 'en',
} as const;

/**
 * Follows an SFTP session. Whatever passes is accounted for by the ledger or recorded: requests sent before the target
 * has shown that it speaks SFTP, unknown requests and their replies, and content that belongs to no open file.
 */
export class SftpFollower implements Follower {
  readonly #host: FollowerHost;
  readonly #ledger: SftpLedger;
  readonly #requests = new sftpCodec.Framer({
    head: (head, contentLength) => this.#request(head, contentLength),
    content: (piece, isLast) => this.#requestContent(piece, isLast),
  });
  readonly #replies = new sftpCodec.Framer({
    head: (head, contentLength) => this.#reply(head, contentLength),
    content: (piece, isLast) => this.#replyContent(piece, isLast),
  });
  #phase: 'new' | 'greeted' | 'running' = 'new';
  /** The write whose content is passing; none if it was refused. */
  #sending: { pending: Pending; length: number; recorded: boolean } | undefined;
  #receiving: { id: number; pending: Pending; reply: sftpCodec.ReplyBody } | undefined;
  #refusals: number[] = [];
  #refusalCount = 0;
  #inputEnded = false;

  constructor(host: FollowerHost) {
    this.#host = host;
    this.#ledger = new SftpLedger((event) => host.emit(event));
  }

  input(bytes: Buffer): void {
    const isContent = bytes.length <= this.#requests.contentLeft;
    let offset = 0;
    try {
      while (offset < bytes.length) offset = this.#requests.step(bytes, offset);
      this.#sendRefusals();
    } catch (error) {
      this.#abandon(error, 'input', bytes.subarray(offset));
    }
    if (!this.#host.readOnly) this.#host.toTarget(bytes, isContent);
  }

  output(bytes: Buffer): void {
    const isContent = bytes.length <= this.#replies.contentLeft;
    let offset = 0;
    let forwarded = 0;
    try {
      while (offset < bytes.length) {
        offset = this.#replies.step(bytes, offset);
        if (this.#refusals.length === 0 || !this.#replies.betweenPackets) continue;
        this.#host.toUser(bytes.subarray(forwarded, offset));
        forwarded = offset;
        this.#sendRefusals();
      }
    } catch (error) {
      this.#abandon(error, 'output', bytes.subarray(offset));
    }
    if (forwarded === 0) this.#host.toUser(bytes, isContent);
    else if (forwarded < bytes.length) this.#host.toUser(bytes.subarray(forwarded));
  }

  inputEnd(): void {
    if (!this.#inputEnded) this.#host.record('input', this.#requests.held);
    this.#inputEnded = true;
  }

  end(): void {
    this.inputEnd();
    // A reply that the end of the channel cuts short is no evidence; the start of something else is.
    if (this.#phase !== 'running') this.#host.record('output', this.#replies.held);
    this.#ledger.end();
  }

  #abandon(error: unknown, stream: 'input' | 'output', rest: Buffer): void {
    this.#host.abandon(error instanceof Error ? error.message : String(error));
    if (this.#phase === 'running') this.#host.record('output', this.#replies.held);
    this.#host.record(stream, rest);
  }

  #request(head: Buffer, contentLength: number): void {
    const { id, body, trailing } = sftpCodec.decodeRequest(head);
    if ((body.kind === 'init') !== (this.#phase === 'new')) throw new Error('The client must greet first, and once');
    if (body.kind === 'init') return this.#greet(head, id);
    if ('path' in body && head.length > MAX_PATH_REQUEST_BYTES) throw new Error('A path is too long');

    const harmless = body.kind === 'open' ? !opensForWriting(body.flags) : HARMLESS.has(body.kind);
    if (this.#host.readOnly && !harmless) return this.#refuse(id, body);
    const pending = this.#ledger.request(id, body, head.length);
    const stray = body.kind === 'write' && !pending.file?.writable;
    const recorded = stray || trailing > 0 || body.kind === 'unknown' || this.#phase !== 'running';
    if (recorded) this.#host.record('input', head);
    if (contentLength > 0) this.#sending = { pending, length: contentLength, recorded };
    if (this.#host.readOnly) this.#host.toTarget(head);
  }

  #greet(head: Buffer, version: number): void {
    this.#phase = 'greeted';
    if (head.length > PLAIN_INIT_BYTES) this.#host.record('input', head);
    if (!this.#host.readOnly) return;
    // In later versions the fields of `open` differ, and what we took for a read could truncate.
    const init = sftpCodec.encodeRequest(Math.min(version, sftpCodec.VERSION), { kind: 'init', extensions: [] });
    this.#host.toTarget(init);
  }

  #requestContent(piece: Buffer, isLast: boolean): void {
    if (this.#sending === undefined) return;
    if (this.#sending.recorded) this.#host.record('input', piece);
    if (!isLast) return;
    // A server acts on a packet only when it has all of it.
    this.#sending.pending.length = this.#sending.length;
    this.#sending = undefined;
  }

  #refuse(id: number, request: Request): void {
    if (++this.#refusalCount > MAX_REFUSALS) throw new Error(`Over ${MAX_REFUSALS} requests were refused`);
    if (!this.#ledger.deny(request)) {
      const name = request.kind === 'unknown' ? printable(request.name, MAX_SHOWN_NAME_LENGTH) : request.kind;
      this.#host.emit({
        type: 'access.denied',
        action: 'sftp',
        reason: `read-only: the request "${name}" was refused`,
      });
    }
    this.#refusals.push(id);
  }

  #sendRefusals(): void {
    if (this.#refusals.length === 0 || this.#phase !== 'running' || !this.#replies.betweenPackets) return;
    const replies = this.#refusals.map((id) => sftpCodec.encodeReply(id, DENIED));
    this.#refusals = [];
    this.#host.toUser(Buffer.concat(replies));
  }

  #reply(head: Buffer, contentLength: number): void {
    const { id, body, trailing } = sftpCodec.decodeReply(head);
    if (this.#phase !== 'running' || body.kind === 'version') {
      if (this.#phase !== 'greeted' || body.kind !== 'version')
        throw new Error('The target did not answer the greeting');
      if (id > sftpCodec.VERSION) throw new Error(`The target speaks version ${id}`);
      this.#phase = 'running';
      return;
    }
    const pending = this.#ledger.find(id);
    if (pending === this.#sending?.pending) throw new Error('The target answered a write before it had all of it');
    if (contentLength > 0) this.#receiving = { id, pending, reply: body };
    else this.#ledger.reply(id, body);
    if (pending.kind === 'unknown' || trailing > 0) this.#host.record('output', head);
  }

  #replyContent(piece: Buffer, isLast: boolean): void {
    const { id, pending, reply } = this.#receiving!;
    if (!this.#ledger.countRead(pending, piece.length)) this.#host.record('output', piece);
    if (!isLast) return;
    this.#receiving = undefined;
    this.#ledger.reply(id, reply);
  }
}
