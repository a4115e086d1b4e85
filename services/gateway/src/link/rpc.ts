// Requests and replies: between threads, with the lookup process, and between nodes. The lookup process loads this file
// on its own, so it imports only types.
import type { MessagePort, Transferable, Worker } from 'node:worker_threads';

type Methods<Api> = { [Name in keyof Api]: (...args: never[]) => unknown };
type Result<Method extends (...args: never[]) => unknown> = Promise<Awaited<ReturnType<Method>>>;

/** A call with id 0 gets no reply. The id of any other is only handed back, so a transport may put an address in it. */
export type Message<CallId = number, ReplyId = number> =
  | readonly [kind: 'call', id: CallId, name: string, args: unknown[]]
  | readonly [kind: 'value', id: ReplyId, value: unknown]
  | readonly [kind: 'failure', id: ReplyId, failure: unknown];

/** Must keep messages in order. If it throws or rejects, that call fails, or that reply becomes a failure. */
type Send<Caller = number> = (message: Message<number, Caller>, transfer?: Transferable[]) => Promise<void> | void;

/** Each has a default. Without them errors are `RpcError`s, and any number of calls may wait. */
export interface RpcOptions {
  /** Turns what a local method threw into data for the caller. */
  encode?(thrown: unknown): unknown;
  /** Makes the error for what the other side's `encode` gave. */
  decode?(failure: unknown): Error;
  /** Makes the error for a call that gets no reply: `reason` is that of `close`, or undefined after a timeout. */
  unanswered?(reason: string | undefined): Error;
  /** Gets what a method threw when no reply was asked for. By default that is an unhandled rejection. */
  onUncaught?(thrown: unknown): void;
  readonly limit?: { readonly calls: number; error(): Error };
}

interface CallOptions {
  /** The caller stops waiting then. The other side's work goes on. */
  readonly timeoutMs?: number | undefined;
  readonly transfer?: Transferable[];
}

export class RpcError extends Error {}

const DEFAULTS = {
  encode: (thrown) => (thrown instanceof Error ? thrown.message : String(thrown)),
  decode: (failure) => new RpcError(String(failure)),
  unanswered: (reason = 'it does not answer') => new RpcError(reason),
  onUncaught(thrown) {
    throw thrown;
  },
} satisfies RpcOptions;

interface Pending {
  resolve(value: unknown): void;
  reject(error: unknown): void;
  readonly timer: NodeJS.Timeout | undefined;
}

/** One end of a connection: it serves `Local`, and calls `Remote`. Its owner passes what arrives to `receive`. */
export class Rpc<Local extends Methods<Local>, Remote extends Methods<Remote>, Caller = number> {
  readonly #send: Send<Caller>;
  readonly #local: Local;
  readonly #options: RpcOptions & Required<Omit<RpcOptions, 'limit'>>;
  readonly #pending = new Map<number, Pending>();
  #nextId = 1;
  #closed: Error | undefined;

  constructor(send: Send<Caller>, local: Local, options?: RpcOptions) {
    this.#send = send;
    this.#local = local;
    this.#options = { ...DEFAULTS, ...options };
  }

  /** How many calls wait for their reply. */
  get pending(): number {
    return this.#pending.size;
  }

  call<Name extends keyof Remote & string>(name: Name, ...args: Parameters<Remote[Name]>): Result<Remote[Name]> {
    return this.#call(name, args);
  }

  callWith<Name extends keyof Remote & string>(
    options: CallOptions,
    name: Name,
    ...args: Parameters<Remote[Name]>
  ): Result<Remote[Name]> {
    return this.#call(name, args, options.timeoutMs, options.transfer);
  }

  tell<Name extends keyof Remote & string>(name: Name, ...args: Parameters<Remote[Name]>): void {
    void this.#post(['call', 0, name, args]);
  }

  /** As `tell`, and hands over the last argument: a socket or a port. */
  give<Name extends keyof Remote & string>(name: Name, ...args: Parameters<Remote[Name]>): void {
    void this.#post(['call', 0, name, args], [args.at(-1) as unknown as Transferable]);
  }

  /** A call's method has been invoked when this returns. */
  receive(message: Message<Caller, number>): void {
    if (this.#closed) return;
    if (message[0] === 'call') void this.#serve(message[1], message[2], message[3]);
    else if (message[0] === 'value') this.#take(message[1])?.resolve(message[2]);
    else this.#take(message[1])?.reject(this.#options.decode(message[2]));
  }

  /** Rejects the calls that wait and all later ones. Nothing more is sent or served. */
  close(reason: string): void {
    this.#closed = this.#options.unanswered(reason);
    for (const id of this.#pending.keys()) this.#take(id)!.reject(this.#closed);
  }

  #call<Value>(name: string, args: unknown[], timeoutMs?: number, transfer?: Transferable[]): Promise<Value> {
    return new Promise((resolve, reject) => {
      const { limit } = this.#options;
      if (this.#closed) throw this.#closed;
      if (limit && this.#pending.size >= limit.calls) throw limit.error();
      const id = this.#nextId++;
      const timer = timeoutMs === undefined ? undefined : setTimeout(() => this.#expire(id), timeoutMs).unref();
      this.#pending.set(id, { resolve, reject, timer });
      try {
        this.#post(['call', id, name, args], transfer)?.catch((error) => this.#take(id)?.reject(error));
      } catch (error) {
        this.#take(id)?.reject(error);
      }
    });
  }

  #expire(id: number): void {
    this.#take(id)?.reject(this.#options.unanswered(undefined));
  }

  #take(id: number): Pending | undefined {
    const pending = this.#pending.get(id);
    this.#pending.delete(id);
    clearTimeout(pending?.timer);
    return pending;
  }

  #post(message: Message<number, Caller>, transfer?: Transferable[]): Promise<void> | undefined {
    return (this.#closed ? undefined : this.#send(message, transfer)) as Promise<void> | undefined;
  }

  async #serve(id: Caller, name: string, args: unknown[]): Promise<void> {
    try {
      const value = await (this.#local[name as keyof Local] as unknown as (...args: unknown[]) => unknown)(...args);
      const sending = id !== 0 && this.#post(['value', id, value]);
      if (sending) await sending;
    } catch (error) {
      if (id === 0) return this.#options.onUncaught(error);
      // If even this cannot be sent, the caller's timeout tells it.
      this.#post(['failure', id, this.#options.encode(error)])?.catch(() => undefined);
    }
  }
}

/** Between threads. Node runs microtasks between two messages, so a caller resumes before the next one is handled. */
export function rpcOver<Local extends Methods<Local>, Remote extends Methods<Remote>>(
  port: MessagePort | Worker,
  local: Local,
  options?: RpcOptions,
): Rpc<Local, Remote> {
  const send: Send = (message, transfer) => void (port as Worker).postMessage(message, transfer);
  const rpc = new Rpc<Local, Remote>(send, local, options);
  port.on('message', (message: Message) => rpc.receive(message));
  return rpc;
}
