import type { FileCalls, FileReply } from '@sallyport/admin';

const LENGTH_BYTES = 2;
/** Room for the longest path that a target takes. */
const MAX_HEAD_BYTES = 32 * 1024;

export type Content = Uint8Array<ArrayBuffer>;

export class FileCallError extends Error {
  /** No answer came from the target, so it may have done what was asked. */
  readonly isUnsure: boolean;

  constructor(message: string, isUnsure: boolean) {
    super(message);
    this.isUnsure = isUnsure;
  }
}

/** Calls to the node, in frames on the terminal's WebSocket. The node answers each, or the socket closes. */
export class FileLink {
  readonly #send: (frame: Content) => void;
  readonly #pending = new Map<number, PromiseWithResolvers<object>>();
  #lastId = 0;
  #whyClosed: string | undefined;

  constructor(send: (frame: Content) => void) {
    this.#send = send;
  }

  async call<Call extends keyof FileCalls>(
    call: Call,
    fields: FileCalls[Call][0],
    content: Uint8Array = new Uint8Array(),
  ): Promise<FileCalls[Call][1] & { content: Content }> {
    if (this.#whyClosed !== undefined) throw new FileCallError(this.#whyClosed, false);
    const id = ++this.#lastId;
    const head = new TextEncoder().encode(JSON.stringify({ id, call, ...fields }));
    if (head.length > MAX_HEAD_BYTES) throw new FileCallError('The path is too long', false);
    const frame = new Uint8Array(LENGTH_BYTES + head.length + content.length);
    new DataView(frame.buffer).setUint16(0, head.length);
    frame.set(head, LENGTH_BYTES);
    frame.set(content, LENGTH_BYTES + head.length);
    const reply = Promise.withResolvers<object>();
    this.#pending.set(id, reply);
    this.#send(frame);
    return reply.promise as Promise<FileCalls[Call][1] & { content: Content }>;
  }

  receive(frame: Uint8Array): void {
    const end = LENGTH_BYTES + new DataView(frame.buffer, frame.byteOffset).getUint16(0);
    const reply = JSON.parse(new TextDecoder().decode(frame.subarray(LENGTH_BYTES, end))) as FileReply;
    const pending = this.#pending.get(reply.id);
    this.#pending.delete(reply.id);
    if ('error' in reply) pending?.reject(new FileCallError(reply.error, reply.isUnsure));
    else pending?.resolve({ ...reply.result, content: frame.subarray(end) });
  }

  close(reason: string): void {
    this.#whyClosed ??= reason;
    for (const { reject } of this.#pending.values()) reject(new FileCallError(this.#whyClosed, true));
    this.#pending.clear();
  }
}
