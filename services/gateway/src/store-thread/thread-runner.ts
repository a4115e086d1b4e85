import { MessageChannel, Worker, type MessagePort } from 'node:worker_threads';
import { StoreError } from '@sallyport/store';
import { type Rpc, type RpcOptions, rpcOver } from '../link/rpc.ts';
import type { Failure, Ready, RunnerApi, ThreadApi, ThreadData } from './protocol.ts';

/** V8 goes on doubling the young generation of a thread that is busy for long, as when a flood is recorded. */
const RESOURCE_LIMITS = { maxYoungGenerationSizeMb: 12 };
const CALL_TIMEOUT_MS = 15_000;
const CLOSE_TIMEOUT_MS = 10_000;
/** These take as long as the store is large. Each statement or request within them has its own limit. */
const UNTIMED_CALLS = new Set([
  'archive.acknowledge',
  'archive.advance',
  'archive.publish',
  'archive.survey',
  'audit.append',
  'audit.verify',
  'audit.prune',
  'encryption.chunks',
  'encryption.encryptAll',
  'encryption.status',
  'recordings.chunks',
  'recordings.list',
  'recordings.delete',
  'backups.create',
  'sealing.rotate',
]);
const THREAD_NAMES = { writer: 'store', reader: 'store-reader' };

export interface ThreadListener {
  onSignal(name: string, values: unknown[]): void;
  /** A heartbeat was written, or could not be, or the thread is gone. */
  onHeartbeat(error: StoreError | undefined): void;
}

function errorOf({ code, message }: Failure): StoreError {
  return new StoreError(code, message);
}

function unavailable(why = 'it did not answer in time'): StoreError {
  return new StoreError('STORE_UNAVAILABLE', `The store is unavailable: ${why}`);
}

const RPC_OPTIONS: RpcOptions = {
  decode: errorOf,
  unanswered: unavailable,
  limit: {
    calls: 10_000,
    error: () => new StoreError('STORE_OVERLOADED', 'The store is overloaded: too many requests are waiting'),
  },
};

/** Runs the store thread, carries calls to it, and replaces it when it dies or hangs. */
export class ThreadRunner {
  readonly #listener: ThreadListener;
  readonly #controlPorts = new Set<MessagePort>();
  #data: ThreadData;
  #thread: { readonly worker: Worker; readonly rpc: Rpc<RunnerApi, ThreadApi> } | undefined;
  #ready = false;
  #closed = false;
  #restart: NodeJS.Timeout | undefined;

  constructor(data: ThreadData, listener: ThreadListener) {
    this.#data = data;
    this.#listener = listener;
  }

  get isClosed(): boolean {
    return this.#closed;
  }

  start(): Promise<Ready> {
    return new Promise((resolve, reject) => {
      const entry = new URL(import.meta.url.endsWith('.ts') ? './thread.ts' : './store-thread.js', import.meta.url);
      const name = THREAD_NAMES[this.#data.role];
      const worker = new Worker(entry, { workerData: this.#data, name, resourceLimits: RESOURCE_LIMITS });
      let cause = 'its thread ended';
      const watchdog = setTimeout(() => {
        cause = 'its thread hung';
        if (this.#ready) void worker.terminate();
      }, this.#data.timings.hungThreadMs);
      let startError: StoreError | undefined;
      const api: RunnerApi = {
        ready: (ready) => {
          watchdog.refresh();
          this.#data = { ...this.#data, node: ready.node, resumed: true };
          this.#ready = true;
          for (const control of this.#controlPorts) this.#connect(control);
          resolve(ready);
        },
        failed(failure) {
          startError = errorOf(failure);
          void worker.terminate();
        },
        signal: (name, values) => this.#listener.onSignal(name, values),
        heartbeat: (failure) => {
          watchdog.refresh();
          this.#listener.onHeartbeat(failure && errorOf(failure));
        },
      };
      const { rpc } = (this.#thread = { worker, rpc: rpcOver<RunnerApi, ThreadApi>(worker, api, RPC_OPTIONS) });
      worker.on('error', (error: Error) => (cause = `its thread died: ${error.message}`));
      worker.once('exit', () => {
        clearTimeout(watchdog);
        const wasReady = this.#ready;
        this.#ready = false;
        this.#thread = undefined;
        rpc.close(cause);
        if (wasReady) this.#replace(unavailable(cause));
        else reject(startError ?? unavailable(cause));
      });
    });
  }

  call(group: string, method: string, values: unknown[]): Promise<unknown> {
    if (!this.#ready)
      return Promise.reject(unavailable(this.#closed ? 'it is closed' : 'its thread is starting again'));
    const timeoutMs = UNTIMED_CALLS.has(`${group}.${method}`) ? undefined : CALL_TIMEOUT_MS;
    return this.#thread!.rpc.callWith({ timeoutMs }, 'run', group, method, values);
  }

  openRecordingPort(): MessagePort {
    const { port1: control, port2 } = new MessageChannel();
    this.#controlPorts.add(control);
    control.once('close', () => this.#controlPorts.delete(control));
    if (this.#ready) this.#connect(control);
    return port2;
  }

  async close(leave: boolean): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#restart);
    if (this.#thread) {
      const { worker, rpc } = this.#thread;
      const timer = setTimeout(() => void worker.terminate(), CLOSE_TIMEOUT_MS);
      rpc.tell('close', leave);
      await new Promise((resolve) => worker.once('exit', resolve));
      clearTimeout(timer);
    }
    for (const control of this.#controlPorts) control.close();
  }

  #connect(control: MessagePort): void {
    const { port1, port2 } = new MessageChannel();
    this.#thread!.rpc.give('takePort', port1);
    control.postMessage(port2, [port2]);
  }

  #replace(cause: StoreError): void {
    if (this.#closed) return;
    this.#listener.onHeartbeat(cause);
    this.#restart = setTimeout(() => {
      this.start().then(
        () => this.#listener.onSignal('message', [{ topic: 'resync', body: null, from: this.#data.node }]),
        (error: StoreError) => this.#replace(error),
      );
    }, this.#data.timings.retryMs);
  }
}
