import { ProtocolError, SshError } from '../errors.ts';
import type { ChannelReceiver } from './channel.ts';
import { ChannelQueue } from './queue.ts';
import type { IncomingRequest } from './replies.ts';

/** Requests that wait in the paused channels of one connection. Data needs no such limit: it has its window. */
export const MAX_HELD_REQUEST_BYTES = 4 * 1024 * 1024;
/** What one waiting request is taken to cost beyond its data. */
const REQUEST_OVERHEAD = 512;

export interface RequestBudget {
  heldRequestBytes: number;
  /** Runs a receiver's method. If it throws, the connection ends. */
  guard(task: () => unknown): void;
}

const costOf = (request: IncomingRequest): number => request.type.length + request.data.length + REQUEST_OVERHEAD;

/** Hands a channel's events to its receiver in order, and keeps them while there is none or it is paused. */
export class Inbox {
  receiver: ChannelReceiver | undefined;
  readonly #budget: RequestBudget;
  readonly #queue = new ChannelQueue<'eof' | IncomingRequest>();
  /** One more while there is no receiver, and one more during each delivery, so that none overtakes another. */
  #holds = 1;
  #end: { readonly error: SshError | undefined; delivered: boolean } | undefined;

  constructor(budget: RequestBudget) {
    this.#budget = budget;
  }

  attach(receiver: ChannelReceiver): void {
    if (this.receiver)
      throw new SshError('INVALID_ARGUMENT', 'caller', 'This channel already has a receiver or stream');
    this.receiver = receiver;
    this.resume();
  }

  pause(): void {
    this.#holds++;
  }

  resume(): void {
    this.#holds--;
    this.#drain();
  }

  data(data: Buffer, isStderr: boolean): void {
    if (this.#holds > 0) return this.#queue.pushData(data, isStderr);
    this.#holds++;
    try {
      this.receiver!.data(data, isStderr);
    } finally {
      this.resume();
    }
  }

  eof(): void {
    this.#queue.pushMark('eof');
    this.#drain();
  }

  request(request: IncomingRequest): void {
    this.#budget.heldRequestBytes += costOf(request);
    this.#queue.pushMark(request);
    if (this.#budget.heldRequestBytes > MAX_HELD_REQUEST_BYTES) {
      throw new ProtocolError('TOO_MANY_REQUESTS', `Over ${MAX_HELD_REQUEST_BYTES} bytes of requests are waiting`);
    }
    this.#drain();
  }

  close(error: SshError | undefined): void {
    this.#end ??= { error, delivered: false };
    this.#drain();
  }

  /** Drops everything that waits, except the close. */
  discard(): void {
    while (!this.#queue.isEmpty) this.#next();
  }

  #next(): NonNullable<ChannelQueue<'eof' | IncomingRequest>['first']> {
    const entry = this.#queue.first!;
    this.#queue.shift();
    if ('mark' in entry && entry.mark !== 'eof') this.#budget.heldRequestBytes -= costOf(entry.mark);
    return entry;
  }

  #drain(): void {
    const receiver = this.receiver!;
    while (this.#holds === 0 && !this.#queue.isEmpty) {
      const entry = this.#next();
      this.#holds++;
      this.#budget.guard(() => {
        if ('data' in entry) return receiver.data(entry.data, entry.isStderr);
        return entry.mark === 'eof' ? receiver.eof() : receiver.request(entry.mark);
      });
      this.#holds--;
    }
    const end = this.#end;
    if (this.#holds > 0 || !end || end.delivered) return;
    end.delivered = true;
    this.#budget.guard(() => receiver.close(end.error));
  }
}
