import { printable, sftpCodec } from '@sallyport/ssh';
import { WriteBatcher } from './write-batcher.ts';
import type { Ask } from './sftp-paths.ts';
import { hasOutcome, type Request } from './sftp-requests.ts';
import type { FollowerHost } from './types.ts';

/**
 * What the unanswered requests of one channel may weigh before more must wait. It holds some 130,000 reads: paramiko asks
 * for a whole file at once.
 */
const MAX_PENDING_BYTES = 32 * 1024 * 1024;
/** The same for the gateway's own requests. It stays well below what the relay lets the gateway add to a stream. */
const MAX_QUESTION_BYTES = 512 * 1024;
/** Unanswered requests that each get an event. They all get it at once if the channel ends. */
const MAX_EVENTS_OWED = 512;
/** A client may repeat its greeting, whose answer is far larger. */
const MAX_GREETINGS = 16;
/** What an unanswered request takes in memory beyond its fields. */
const ENTRY_BYTES = 224;
const MAX_SHOWN_TEXT_LENGTH = 60;
/** How long a reply waits for the answers that its event needs. The client never asked for those. */
export const CHECK_WAIT_MS = 3000;

const TYPE_OFFSET = 4;
const ID_OFFSET = 5;
/** A status up to its code. Old servers send no more. */
const SHORT_STATUS_BYTES = 13;
const REPLY_TYPES = { version: 2, status: 101, handle: 102, data: 103 };
/** Announced by a server to describe itself. No request has this name. */
const SYMLINK_ORDER = 'symlink-order@rjk.greenend.org.uk';
/** These only add to their file's event. */
const TALLIED = new Set<Request['kind']>(['read', 'write', 'copyData']);

/** What the audit does with the course of one request. It holds no view of the stream, which would keep content alive. */
export interface Entry {
  /** All of the request has gone to the target. */
  sent?(): void;
  /** Present if a handle is a fit reply, which then takes the place of `conclude`. */
  opened?(handle: Buffer): void;
  /** Present if file content is a fit reply. */
  count?(bytes: number): void;
  /** `result` is the target's status, `ok` after content, or `incomplete`. */
  conclude(this: void, result: string): void;
  /** After `conclude`: its event still waits for the answer to a question. */
  isChecking?(): boolean;
}

interface Pending {
  readonly id: number;
  readonly clientId: number;
  readonly kind: Request['kind'];
  readonly hasOutcome: boolean;
  readonly weight: number;
  readonly entry: Entry | undefined;
}

export const idOf = (head: Buffer): number => head.readUInt32BE(ID_OFFSET);

const owesEvent = ({ entry, kind }: Pending): boolean => entry !== undefined && !TALLIED.has(kind);

/** Gives a head another id, and the length of a packet with no spare bytes. */
function relabel(head: Buffer, id: number, contentLength: number): Buffer {
  head.writeUInt32BE(head.length - 4 + contentLength);
  head.writeUInt32BE(id, ID_OFFSET);
  return head;
}

/**
 * The gateway's SFTP conversation with the target. Every request goes out under an id of our own, since clients repeat
 * theirs, and its reply goes back under the client's. Replies to the gateway's own questions go no further.
 */
export class SftpExchange {
  readonly #host: FollowerHost;
  readonly #toTarget: WriteBatcher;
  readonly #toUser: WriteBatcher;
  readonly #pending = new Map<number, Pending>();
  readonly #questions = new Map<number, { weight: number; take: Parameters<Ask>[1] }>();
  readonly #replies = new sftpCodec.Framer({
    head: (head, contentLength) => this.#reply(head, contentLength),
    content: (piece, isLast) => this.#replyContent(piece, isLast),
    unreadable(_prefix, problem) {
      throw new Error(`a reply of the target cannot be read: ${problem}`);
    },
  });
  #phase: 'new' | 'greeted' | 'running' = 'new';
  /** The target's greeting, as the user got it. */
  #greeting: Buffer | undefined;
  #lastId = 0;
  #pendingBytes = 0;
  #questionBytes = 0;
  #outcomes = 0;
  #eventsOwed = 0;
  #greetings = 0;
  /** The write whose content is going out, and the read whose content is coming in. */
  #sending: Pending | undefined;
  #receiving: Pending | undefined;
  #arrived: Buffer | undefined;
  /** A reply whose request is still being checked. A client that had it could disconnect, and leave the event a guess. */
  #withheld: { readonly pending: Pending; readonly reply: Buffer; readonly timer: NodeJS.Timeout } | undefined;

  constructor(host: FollowerHost) {
    this.#host = host;
    this.#toTarget = new WriteBatcher(host.toTarget);
    this.#toUser = new WriteBatcher(host.toUser);
  }

  get phase(): 'new' | 'greeted' | 'running' {
    return this.#phase;
  }

  /** Every whole request of the client has its reply, so an answer of the gateway's own would come in its turn. */
  get isIdle(): boolean {
    return this.#phase !== 'greeted' && this.#pending.size === (this.#sending ? 1 : 0);
  }

  /** The target has all of a change or a close, and has not given its result. */
  get awaitsOutcome(): boolean {
    return this.#outcomes > (this.#sending ? 1 : 0);
  }

  /** The next request must wait for replies. */
  get isFull(): boolean {
    if (this.#pendingBytes > MAX_PENDING_BYTES || this.#eventsOwed >= MAX_EVENTS_OWED) return true;
    return this.#questionBytes > MAX_QUESTION_BYTES / 2 && !this.isIdle;
  }

  /** In later versions the fields differ, and what we took for a read could truncate. */
  greet(version: number): void {
    if (++this.#greetings > MAX_GREETINGS) throw new Error(`the client greeted over ${MAX_GREETINGS} times`);
    if (this.#greeting) return this.#toUser.add(this.#greeting);
    this.#phase = 'greeted';
    this.#toTarget.add(sftpCodec.encodeRequest(Math.min(version, sftpCodec.VERSION), { kind: 'init', extensions: [] }));
  }

  /** Sends a client's request. `head` is changed, and a write's content must follow through `sendContent`. */
  send(head: Buffer, request: Request, entry: Entry | undefined): void {
    const id = this.#nextId();
    const weight = ENTRY_BYTES + head.length;
    const pending = { id, clientId: idOf(head), kind: request.kind, hasOutcome: hasOutcome(request), weight, entry };
    const contentLength = request.kind === 'write' ? request.length : 0;
    this.#pending.set(id, pending);
    this.#pendingBytes += weight;
    if (pending.hasOutcome) this.#outcomes++;
    if (owesEvent(pending)) this.#eventsOwed++;
    // Requests with an offset have only fields that every server reads alike, and a number would round a large one.
    this.#toTarget.add('offset' in request ? relabel(head, id, contentLength) : sftpCodec.encodeRequest(id, request));
    if (contentLength > 0) this.#sending = pending;
    else entry?.sent?.();
  }

  /** Drops the content of a write that was not sent. */
  sendContent(piece: Buffer, isLast: boolean, isWhole: boolean): void {
    if (this.#sending === undefined) return;
    this.#toTarget.add(piece, isWhole);
    if (!isLast) return;
    this.#sending.entry?.sent?.();
    this.#sending = undefined;
  }

  readonly ask: Ask = (question, take) => {
    // Only a target that leaves our questions unanswered gets this far.
    if (this.#questionBytes > MAX_QUESTION_BYTES) return take(undefined);
    const id = this.#nextId();
    const packet = sftpCodec.encodeRequest(id, question);
    const weight = ENTRY_BYTES + packet.length;
    this.#questions.set(id, { weight, take });
    this.#questionBytes += weight;
    this.#toTarget.add(packet);
  };

  /** Answers in the target's place. Call it only while `isIdle`. */
  answer(clientId: number, reply: sftpCodec.ReplyBody): void {
    this.#toUser.add(sftpCodec.encodeReply(clientId, reply));
  }

  /** Takes what the target sent. */
  receive(bytes: Buffer): void {
    if (this.#phase !== 'running' && this.#replies.betweenPackets && bytes[0] !== 0) {
      this.#host.record('output', bytes);
      const text = printable(bytes.toString('utf8', 0, MAX_SHOWN_TEXT_LENGTH).trim());
      throw new Error(`the target printed "${text}" before its greeting; check the login's shell start-up files`);
    }
    this.#arrived = bytes;
    let offset = 0;
    try {
      while (offset < bytes.length) offset = this.#replies.step(bytes, offset);
    } catch (error) {
      this.#host.record('output', Buffer.concat([this.#replies.held, bytes.subarray(offset)]));
      throw error;
    } finally {
      this.#arrived = undefined;
    }
  }

  flush(): void {
    this.#toTarget.flush();
    this.#toUser.flush();
  }

  /** Whatever was sent and not answered may have taken effect, so it is reported too. */
  end(): void {
    this.#passWithheld();
    for (const { take } of this.#questions.values()) take(undefined);
    for (const { entry } of this.#pending.values()) entry?.conclude('incomplete');
    this.#questions.clear();
    this.#pending.clear();
  }

  #nextId(): number {
    do this.#lastId = (this.#lastId + 1) >>> 0;
    while (this.#pending.has(this.#lastId) || this.#questions.has(this.#lastId));
    return this.#lastId;
  }

  #reply(head: Buffer, contentLength: number): void {
    if (this.#phase !== 'running') return this.#greeted(head);
    const id = idOf(head);
    const type = head[TYPE_OFFSET];
    // A client that repeats its ids tells replies apart by their order.
    if (!this.#questions.has(id)) this.#passWithheld();
    const pending = this.#pending.get(id);
    if (pending === undefined) return this.#answered(id, head);
    if (pending === this.#sending) throw new Error('the target answered a write before it had all of it');
    const { entry } = pending;
    if (type === REPLY_TYPES.data && entry?.count) {
      if (contentLength > 0) this.#receiving = pending;
      else entry.conclude('ok');
    } else if (entry || type === REPLY_TYPES.data) {
      const { body } = sftpCodec.decodeReply(type === REPLY_TYPES.status ? head.subarray(0, SHORT_STATUS_BYTES) : head);
      if (body.kind === 'status') entry!.conclude(body.status);
      else if (body.kind === 'handle' && entry!.opened) entry!.opened(body.handle);
      else throw new Error(`the target answered ${pending.kind} with ${body.kind}`);
    }
    const reply = relabel(head, pending.clientId, contentLength);
    if (entry?.isChecking?.()) return this.#withhold(pending, reply);
    this.#toUser.add(reply);
    if (contentLength === 0) this.#forget(pending);
  }

  #withhold(pending: Pending, reply: Buffer): void {
    const giveUp = (): void => {
      this.#passWithheld();
      this.#host.resume();
    };
    this.#withheld = { pending, reply: Buffer.from(reply), timer: setTimeout(giveUp, CHECK_WAIT_MS).unref() };
  }

  #passWithheld(): void {
    if (this.#withheld === undefined) return;
    const { pending, reply, timer } = this.#withheld;
    this.#withheld = undefined;
    clearTimeout(timer);
    this.#toUser.add(reply);
    this.#forget(pending);
  }

  #replyContent(piece: Buffer, isLast: boolean): void {
    const pending = this.#receiving!;
    pending.entry!.count!(piece.length);
    this.#toUser.add(piece, piece === this.#arrived);
    if (!isLast) return;
    this.#receiving = undefined;
    pending.entry!.conclude('ok');
    this.#forget(pending);
  }

  #forget(pending: Pending): void {
    this.#pending.delete(pending.id);
    this.#pendingBytes -= pending.weight;
    if (pending.hasOutcome) this.#outcomes--;
    if (owesEvent(pending)) this.#eventsOwed--;
  }

  #answered(id: number, head: Buffer): void {
    const question = this.#questions.get(id);
    if (question === undefined || head[TYPE_OFFSET] === REPLY_TYPES.data) {
      throw new Error('the target sent a reply that fits no request');
    }
    this.#questions.delete(id);
    this.#questionBytes -= question.weight;
    let answer: sftpCodec.ReplyBody | undefined;
    try {
      answer = sftpCodec.decodeReply(head).body;
    } catch {
      // The client never asked, so its session must not suffer. The event will say what is inferred.
    }
    question.take(answer);
    if (!this.#withheld?.pending.entry?.isChecking?.()) this.#passWithheld();
  }

  /** Hides the extensions that the gateway would refuse, so that clients do without them. */
  #greeted(head: Buffer): void {
    const isGreeting = this.#phase === 'greeted' && head[TYPE_OFFSET] === REPLY_TYPES.version;
    const { id: version = 0, body } = isGreeting ? sftpCodec.decodeReply(head) : {};
    if (body?.kind !== 'version') throw new Error("the target did not begin by answering the client's greeting");
    if (version > sftpCodec.VERSION) throw new Error(`the target insists on version ${version}, and only 3 is audited`);
    const extensions = body.extensions.filter(({ name }) => sftpCodec.knowsExtension(name) || name === SYMLINK_ORDER);
    this.#greeting = sftpCodec.encodeReply(version, { kind: 'version', extensions });
    this.#toUser.add(this.#greeting);
    this.#phase = 'running';
  }
}
