import { abortable } from '../abortable.ts';
import { ProtocolError, SshError } from '../errors.ts';

/** Requests, either way, that one channel or the connection may have unanswered. */
export const MAX_UNANSWERED_REQUESTS = 1024;

/** A request of the peer's, to the connection or to a channel. */
export interface IncomingRequest {
  readonly type: string;
  readonly data: Buffer;
  readonly wantReply: boolean;
  /**
   * Call it once for each request, at any time: replies leave in the order of their requests. It does nothing when
   * none is wanted. Only a global request can succeed with data.
   */
  reply(success: boolean | Buffer): void;
}

/** Replies carry no ids, so ours must leave in the order of the peer's requests, however they are decided. */
export class OwedReplies {
  readonly #slots: { answer?: boolean | Buffer }[] = [];
  readonly #send: (answer: boolean | Buffer) => void;

  constructor(send: (answer: boolean | Buffer) => void) {
    this.#send = send;
  }

  /** Takes the next place in line, and returns the function that fills it. */
  reserve(): IncomingRequest['reply'] {
    if (this.#slots.length >= MAX_UNANSWERED_REQUESTS) {
      throw new ProtocolError('TOO_MANY_REQUESTS', `Over ${MAX_UNANSWERED_REQUESTS} requests are unanswered`);
    }
    const slot: { answer?: boolean | Buffer } = {};
    this.#slots.push(slot);
    return (answer) => {
      slot.answer ??= answer;
      while (this.#slots[0]?.answer !== undefined) this.#send(this.#slots.shift()!.answer!);
    };
  }

  /** Sends what is decided, and a failure for the rest. */
  settle(): void {
    for (const { answer } of this.#slots.splice(0)) this.#send(answer ?? false);
  }

  forget(): void {
    this.#slots.length = 0;
  }
}

export function noReply(): void {}

/** Our requests that wait for the peer's reply. An aborted one keeps its place, so that later replies still match. */
export class AwaitedReplies<Answer> {
  readonly #waiting: { resolve(answer: Answer): void; reject(error: unknown): void }[] = [];

  get count(): number {
    return this.#waiting.length;
  }

  /** Calls `send`, and waits for the reply to what it sent. */
  expect(send: () => void, signal?: AbortSignal): Promise<Answer> {
    const answer = new Promise<Answer>((resolve, reject) => {
      signal?.throwIfAborted();
      if (this.#waiting.length >= MAX_UNANSWERED_REQUESTS) {
        throw new SshError('TOO_MANY_REQUESTS', 'peer', `Over ${MAX_UNANSWERED_REQUESTS} requests are unanswered`);
      }
      // In line first: sending can end the connection, which fails all that wait.
      this.#waiting.push({ resolve, reject });
      try {
        send();
      } catch (error) {
        this.#waiting.pop();
        throw error;
      }
    });
    return abortable(answer, signal);
  }

  /** A reply that nobody asked for is dropped. */
  deliver(answer: Answer): void {
    this.#waiting.shift()?.resolve(answer);
  }

  deliverToAll(answer: Answer): void {
    for (const { resolve } of this.#waiting.splice(0)) resolve(answer);
  }

  failAll(error: SshError): void {
    for (const { reject } of this.#waiting.splice(0)) reject(error);
  }
}
