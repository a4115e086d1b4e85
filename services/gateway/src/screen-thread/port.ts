import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { type Rpc, rpcOver } from '../link/rpc.ts';
import type { ScreenApi } from './protocol.ts';

/** A way straight to the screen thread. When either end closes it, the calls that wait reject. */
export class ScreenPort {
  readonly rpc: Rpc<object, ScreenApi>;
  readonly #port: MessagePort;
  #isClosed = false;

  /** `join` takes the other end to `ScreenThread.serve`. */
  constructor(join: (port: MessagePort) => void) {
    const { port1, port2 } = new MessageChannel();
    this.#port = port1;
    this.rpc = rpcOver(port1, {});
    port1.once('close', () => this.close());
    join(port2);
  }

  get isClosed(): boolean {
    return this.#isClosed;
  }

  close(): void {
    this.#isClosed = true;
    this.rpc.close('the screen thread has ended');
    this.#port.close();
  }
}
