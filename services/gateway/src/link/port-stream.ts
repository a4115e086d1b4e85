import { Duplex } from 'node:stream';
import type { MessagePort } from 'node:worker_threads';
import { Refusal } from './refusal.ts';

/** What may be on its way to the other side, or unread there. */
const CREDIT_BYTES = 1024 * 1024;
/** What a message is taken to cost beyond its bytes. */
const MESSAGE_OVERHEAD_BYTES = 256;

/** Data, credit, the end of data, why the other side gave up, or why it had nothing to connect to. */
type Message = Uint8Array | number | null | string | { readonly refusal: string };
type Callback = (error?: Error | null) => void;

/** A byte stream between two sessions, which may be on different workers. A writer waits for the reader's credit. */
export class PortStream extends Duplex {
  readonly #port: MessagePort;
  #credit = CREDIT_BYTES;
  #owed = 0;
  #waiting: Callback | undefined;

  constructor(port: MessagePort) {
    super();
    this.#port = port;
    port.on('message', (message: Message) => this.#take(message)).on('close', () => this.#gone());
  }

  #take(message: Message): void {
    if (typeof message === 'string') return void this.destroy(new Error(message));
    if (message === null) return void this.push(null);
    if (typeof message === 'number') {
      this.#credit += message;
      return this.#continue();
    }
    if ('refusal' in message) return void this.destroy(new Refusal(message.refusal, 'connect-failed'));
    this.#owed += message.length + MESSAGE_OVERHEAD_BYTES;
    if (this.push(Buffer.from(message.buffer))) this._read();
  }

  #gone(): void {
    if (this.readableLength > 0) this.once('end', () => this.destroy()).push(null);
    else this.destroy();
  }

  #continue(): void {
    const callback = this.#waiting;
    if (this.#credit <= 0) return;
    this.#waiting = undefined;
    callback?.();
  }

  override _read(): void {
    if (this.#owed * 4 < CREDIT_BYTES) return;
    this.#port.postMessage(this.#owed);
    this.#owed = 0;
  }

  override _writev(chunks: { chunk: Buffer }[], callback: Callback): void {
    const data = new Uint8Array(chunks.reduce((sum, { chunk }) => sum + chunk.length, 0));
    let offset = 0;
    for (const { chunk } of chunks) offset += chunk.copy(data, offset);
    this.#credit -= data.length + MESSAGE_OVERHEAD_BYTES;
    this.#port.postMessage(data, [data.buffer]);
    this.#waiting = callback;
    this.#continue();
  }

  override _final(callback: Callback): void {
    this.#port.postMessage(null);
    callback();
  }

  override _destroy(error: Error | null, callback: Callback): void {
    if (error) this.#port.postMessage(error instanceof Refusal ? { refusal: error.message } : error.message);
    this.#port.close();
    callback(error);
  }
}

/** Fails the `PortStream` at the other end with a Refusal. */
export function refusePort(port: MessagePort, reason: string): void {
  port.postMessage({ refusal: reason } satisfies Message);
  port.close();
}
