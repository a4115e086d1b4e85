import type { Duplex } from 'node:stream';
import { ChannelStream } from '../channel/stream.ts';
import { ProtocolError, SshError, asSshError } from '../errors.ts';
import { Reader } from '../wire/reader.ts';
import { quantity } from './attributes.ts';
import { SftpError } from './error.ts';
import { Framer } from './framer.ts';
import { VERSION, decodeReply, encodeRequest, extensionOf, type ReplyBody, type RequestBody } from './packets.ts';

/** What every server accepts in one read or write. */
const PORTABLE_BLOCK_BYTES = 32 * 1024;
/** The most that we ask for or send at once, whatever the server offers. */
const MAX_BLOCK_BYTES = 256 * 1024;
/** Room for the fields of a `write` within the server's packet limit. */
const PACKET_OVERHEAD_BYTES = 1024;
/** Blocks that start on page boundaries are cheaper for the file systems at both ends. */
const PAGE_BYTES = 4096;

type Reply<Kind extends ReplyBody['kind']> = Extract<ReplyBody, { kind: Kind }> & {
  content: Buffer[];
  /** The pieces of `content` that are whole packets of a channel, and share their memory with nothing. */
  owned: Buffer[];
};

interface Pending {
  resolve(reply: Reply<ReplyBody['kind']>): void;
  reject(error: Error): void;
  /** The most content that the reply may carry. */
  maxContent: number;
}

function unexpected(what: string): ProtocolError {
  return new ProtocolError('SFTP_PROTOCOL', `The SFTP server ${what}`);
}

function blockSize(offered: number, packetLimit: number): number {
  const fitting = packetLimit > PACKET_OVERHEAD_BYTES ? packetLimit - PACKET_OVERHEAD_BYTES : Infinity;
  const size = Math.min(offered || PORTABLE_BLOCK_BYTES, fitting, MAX_BLOCK_BYTES);
  return size > PAGE_BYTES ? size - (size % PAGE_BYTES) : size;
}

/** Sends requests over a stream and pairs them with their replies. Once the stream fails, every request does. */
export class Requester {
  readonly extensions = new Map<string, string>();
  readBytes = PORTABLE_BLOCK_BYTES;
  writeBytes = PORTABLE_BLOCK_BYTES;

  readonly #stream: Duplex;
  readonly #timeoutMs: number;
  readonly #pending = new Map<number, Pending>();
  #timer: NodeJS.Timeout | undefined;
  #failure: Error | undefined;
  #greeted = false;
  #lastId = 0;
  #receiving: { id: number; reply: Reply<ReplyBody['kind']> } | undefined;

  constructor(stream: Duplex, timeoutMs: number) {
    this.#stream = stream;
    this.#timeoutMs = timeoutMs;
    let packet: Buffer | undefined;
    const framer = new Framer({
      head: (head, contentLength) => this.#head(head, contentLength),
      content: (piece, isLast) => {
        this.#receiving?.reply.content.push(piece);
        if (piece === packet) this.#receiving?.reply.owned.push(piece);
        if (isLast) this.#settle();
      },
    });
    const lost = (cause?: unknown): void =>
      this.#stop(new SshError('SFTP_CLOSED', 'peer', 'The SFTP server closed the session', { cause }));
    stream.on('data', (data: Buffer) => {
      if (this.#failure) return;
      this.#timer?.refresh();
      if (stream instanceof ChannelStream) packet = data;
      try {
        framer.push(data);
      } catch (error) {
        this.destroy(this.#greeted ? asSshError(error, 'SFTP_PROTOCOL', 'peer') : this.#notSftp(data));
      }
    });
    stream.on('end', lost).on('close', lost).on('error', lost).resume();
    if (stream.destroyed || stream.readableEnded) lost();
  }

  async greet(): Promise<void> {
    const greeting = await this.#send(VERSION, { kind: 'init', extensions: [] });
    if (greeting.kind !== 'version') throw unexpected('did not begin with its version');
    for (const { name, value } of greeting.extensions) this.extensions.set(name, value.toString());
    if (!this.supports('limits')) return;
    const reply = await this.send({ kind: 'limits' });
    if (reply.kind !== 'extended') return;
    const limits = new Reader(reply.data);
    const packetLimit = quantity.read(limits);
    this.readBytes = blockSize(quantity.read(limits), packetLimit);
    this.writeBytes = blockSize(quantity.read(limits), packetLimit);
  }

  supports(kind: RequestBody['kind']): boolean {
    const name = extensionOf(kind);
    return name === undefined || this.extensions.has(name);
  }

  /** Gives whatever the server replied. `content` must stay unchanged until then. */
  send(request: RequestBody, content?: Uint8Array): Promise<Reply<ReplyBody['kind']>> {
    do this.#lastId = (this.#lastId + 1) >>> 0;
    while (this.#pending.has(this.#lastId));
    return this.#send(this.#lastId, request, content);
  }

  /** Gives a reply of the `expected` kind, or throws the server's refusal as an error about `path`. */
  async call<Kind extends ReplyBody['kind']>(
    expected: Kind,
    request: RequestBody,
    path: Buffer,
    content?: Uint8Array,
  ): Promise<Reply<Kind>> {
    if (!this.supports(request.kind)) {
      throw new SftpError(
        'unsupported',
        request.kind,
        path.toString(),
        `the server lacks ${extensionOf(request.kind)}`,
      );
    }
    return this.#expect(expected, await this.send(request, content), request, path);
  }

  /** As `call`, and gives nothing at the end of a file or directory. */
  async next<Kind extends 'data' | 'names'>(
    expected: Kind,
    request: RequestBody,
    path: Buffer,
  ): Promise<Reply<Kind> | undefined> {
    const reply = await this.send(request);
    return reply.kind === 'status' && reply.status === 'eof' ? undefined : this.#expect(expected, reply, request, path);
  }

  /** Fails what is pending and tells the server that we are done. */
  end(): void {
    this.#stop(new SshError('SFTP_CLOSED', 'caller', 'The SFTP session was closed'));
    if (this.#stream.writable) this.#stream.end();
  }

  destroy(error: Error): void {
    this.#stop(error);
    this.#stream.destroy();
  }

  #expect<Kind extends ReplyBody['kind']>(
    kind: Kind,
    reply: ReplyBody,
    request: RequestBody,
    path: Buffer,
  ): Reply<Kind> {
    if (reply.kind === 'status' && reply.status !== 'ok') {
      throw new SftpError(reply.status, request.kind, path.toString(), reply.message);
    }
    if (reply.kind !== kind) throw unexpected(`answered ${request.kind} with ${reply.kind}`);
    return reply as Reply<Kind>;
  }

  #send(id: number, request: RequestBody, content?: Uint8Array): Promise<Reply<ReplyBody['kind']>> {
    return new Promise((resolve, reject) => {
      if (this.#failure) throw this.#failure;
      const head = encodeRequest(id, request);
      this.#pending.set(id, { resolve, reject, maxContent: request.kind === 'read' ? request.length : 0 });
      this.#timer ??= setTimeout(() => this.#timeOut(), this.#timeoutMs);
      // Requests made in one turn of the event loop leave in one write.
      if (this.#stream.writableCorked === 0) {
        this.#stream.cork();
        process.nextTick(() => this.#stream.uncork());
      }
      this.#stream.write(head);
      if (content) this.#stream.write(content);
    });
  }

  #head(head: Buffer, contentLength: number): void {
    const { id, body } = decodeReply(head);
    const pending = this.#pending.get(id);
    if (pending === undefined) throw unexpected(`answered request ${id}, which is not pending`);
    if (contentLength > pending.maxContent) throw unexpected('sent more data than was asked for');
    this.#greeted = true;
    this.#receiving = { id, reply: Object.assign(body, { content: [], owned: [] }) };
    if (contentLength === 0) this.#settle();
  }

  #settle(): void {
    if (this.#receiving === undefined) return;
    const { id, reply } = this.#receiving;
    this.#receiving = undefined;
    this.#pending.get(id)?.resolve(reply);
    this.#pending.delete(id);
    if (this.#pending.size === 0) this.#clearTimer();
  }

  #notSftp(data: Buffer): ProtocolError {
    const hint = data[0] === 0 ? '' : '. A start-up file of the remote shell may be printing text';
    return unexpected(`did not greet us with SFTP version ${VERSION}${hint}`);
  }

  #timeOut(): void {
    this.destroy(new SshError('SFTP_TIMEOUT', 'peer', `The SFTP server was silent for ${this.#timeoutMs} ms`));
  }

  #clearTimer(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #stop(error: Error): void {
    this.#failure ??= error;
    this.#clearTimer();
    for (const { reject } of this.#pending.values()) reject(this.#failure);
    this.#pending.clear();
  }
}
