import type { MessagePort, Transferable, Worker } from 'node:worker_threads';
import type { OpenFailureReason } from '@sallyport/ssh';
import { Refusal } from './refusal.ts';

type Methods<Api> = { [Name in keyof Api]: (...args: never[]) => unknown };

/** A `tell` has id 0 and gets no answer. */
type Message =
  | readonly [kind: 'call', id: number, name: string, args: unknown[]]
  | readonly [kind: 'value', id: number, value: unknown]
  | readonly [kind: 'refusal', id: number, message: string, reason: OpenFailureReason];

/** Calls between the supervisor and one worker. Messages arrive in the order in which they were sent. */
export class Rpc<Local extends Methods<Local>, Remote extends Methods<Remote>> {
  readonly #port: MessagePort | Worker;
  readonly #local: Local;
  readonly #onBug: (error: unknown) => void;
  readonly #waiting = new Map<number, { resolve(value: unknown): void; reject(error: Error): void }>();
  #nextId = 1;
  #closed: Refusal | undefined;

  /** `onBug` gets what a local method threw, unless that is a Refusal. The caller is refused either way. */
  constructor(port: MessagePort | Worker, local: Local, onBug: (error: unknown) => void) {
    this.#port = port;
    this.#local = local;
    this.#onBug = onBug;
    port.on('message', (message: Message) => this.#receive(message));
  }

  call<Name extends keyof Remote & string>(
    name: Name,
    ...args: Parameters<Remote[Name]>
  ): Promise<Awaited<ReturnType<Remote[Name]>>> {
    return new Promise((resolve, reject) => {
      if (this.#closed) throw this.#closed;
      const id = this.#nextId++;
      this.#post(['call', id, name, args]);
      this.#waiting.set(id, { resolve, reject });
    });
  }

  tell<Name extends keyof Remote & string>(name: Name, ...args: Parameters<Remote[Name]>): void {
    this.#post(['call', 0, name, args]);
  }

  /** As `tell`, and hands over the last argument: a socket or a port. */
  give<Name extends keyof Remote & string>(name: Name, ...args: Parameters<Remote[Name]>): void {
    this.#post(['call', 0, name, args], [args.at(-1) as unknown as Transferable]);
  }

  #post(message: Message, transfer: Transferable[] = []): void {
    if (!this.#closed) this.#port.postMessage(message, transfer);
  }

  #receive(message: Message): void {
    if (this.#closed) return;
    if (message[0] === 'call') return void this.#serve(message[1], message[2], message[3]);
    const waiting = this.#waiting.get(message[1]);
    this.#waiting.delete(message[1]);
    if (message[0] === 'value') waiting?.resolve(message[2]);
    else waiting?.reject(new Refusal(message[2], message[3]));
  }

  async #serve(id: number, name: string, args: unknown[]): Promise<void> {
    try {
      const value = await (this.#local[name as keyof Local] as unknown as (...args: unknown[]) => unknown)(...args);
      if (id !== 0) this.#post(['value', id, value]);
    } catch (error) {
      if (!(error instanceof Refusal)) this.#onBug(error);
      const refusal = error instanceof Refusal ? error : new Refusal('the gateway had an internal error');
      if (id !== 0) this.#post(['refusal', id, refusal.message, refusal.reason]);
    }
  }

  close(reason: string): void {
    this.#closed = new Refusal(reason, 'resource-shortage');
    for (const { reject } of this.#waiting.values()) reject(this.#closed);
    this.#waiting.clear();
  }
}
