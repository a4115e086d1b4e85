import { MessageChannel, Worker, type MessagePort } from 'node:worker_threads';
import { StoreError } from '@sallyport/store';
import type { Failure, FromThread, Ready, ThreadData, ToThread } from './protocol.ts';

const MAX_PENDING_CALLS = 10_000;
const CALL_TIMEOUT_MS = 15_000;
const CLOSE_TIMEOUT_MS = 10_000;
/** These take as long as the store is large. Each statement within them has its own limit. */
const UNTIMED_CALLS = new Set([
  'audit.append',
  'audit.verify',
  'audit.prune',
  'recordings.list',
  'recordings.delete',
  'backups.create',
  'sealing.rotate',
]);
const THREAD_NAMES = { writer: 'store', reader: 'store-reader' };

interface Call {
  resolve(value: unknown): void;
  reject(error: StoreError): void;
  timer: NodeJS.Timeout | undefined;
}

export interface ThreadListener {
  onSignal(name: string, values: unknown[]): void;
  /** A heartbeat was written, or could not be, or the thread is gone. */
  onHeartbeat(error: StoreError | undefined): void;
}

function errorOf({ code, message }: Failure): StoreError {
  return new StoreError(code, message);
}

function unavailable(why: string): StoreError {
  return new StoreError('STORE_UNAVAILABLE', `The store is unavailable: ${why}`);
}

/** Runs the store thread, carries calls to it, and replaces it when it dies or hangs. */
export class ThreadRunner {
  readonly #listener: ThreadListener;
  readonly #calls = new Map<number, Call>();
  readonly #controlPorts = new Set<MessagePort>();
  #data: ThreadData;
  #worker: Worker | undefined;
  #ready = false;
  #closed = false;
  #restart: NodeJS.Timeout | undefined;
  #nextId = 0;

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
      const worker = (this.#worker = new Worker(entry, {
        workerData: this.#data,
        name: THREAD_NAMES[this.#data.role],
      }));
      let cause = unavailable('its thread ended');
      const watchdog = setTimeout(() => {
        cause = unavailable('its thread hung');
        if (this.#ready) void worker.terminate();
      }, this.#data.timings.hungThreadMs);
      worker.on('error', (error: Error) => (cause = unavailable(`its thread died: ${error.message}`)));
      worker.on('message', (message: FromThread) => {
        if (message.kind === 'ready' || message.kind === 'heartbeat') watchdog.refresh();
        if (message.kind === 'failed') {
          cause = errorOf(message.failure);
          void worker.terminate();
        } else if (message.kind === 'ready') {
          this.#data = { ...this.#data, node: message.node, resumed: true };
          this.#ready = true;
          for (const control of this.#controlPorts) this.#connect(control);
          resolve(message);
        } else {
          this.#receive(message);
        }
      });
      worker.once('exit', () => {
        clearTimeout(watchdog);
        const wasReady = this.#ready;
        this.#ready = false;
        this.#worker = undefined;
        for (const id of this.#calls.keys()) this.#take(id)?.reject(cause);
        if (wasReady) this.#replace(cause);
        else reject(cause);
      });
    });
  }

  call(group: string, method: string, values: unknown[]): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (!this.#ready) throw unavailable(this.#closed ? 'it is closed' : 'its thread is starting again');
      if (this.#calls.size >= MAX_PENDING_CALLS) {
        throw new StoreError('STORE_OVERLOADED', 'The store is overloaded: too many requests are waiting');
      }
      const id = this.#nextId++;
      this.#send({ kind: 'call', id, group, method, values });
      const expire = (): void => this.#take(id)?.reject(unavailable('it did not answer in time'));
      const timer = UNTIMED_CALLS.has(`${group}.${method}`) ? undefined : setTimeout(expire, CALL_TIMEOUT_MS);
      this.#calls.set(id, { resolve, reject, timer });
    });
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
    const worker = this.#worker;
    if (worker) {
      const timer = setTimeout(() => void worker.terminate(), CLOSE_TIMEOUT_MS);
      this.#send({ kind: 'close', leave });
      await new Promise((resolve) => worker.once('exit', resolve));
      clearTimeout(timer);
    }
    for (const control of this.#controlPorts) control.close();
  }

  #send(message: ToThread, transfer?: MessagePort[]): void {
    this.#worker?.postMessage(message, transfer);
  }

  #connect(control: MessagePort): void {
    const { port1, port2 } = new MessageChannel();
    this.#send({ kind: 'port', port: port1 }, [port1]);
    control.postMessage(port2, [port2]);
  }

  #take(id: number): Call | undefined {
    const call = this.#calls.get(id);
    this.#calls.delete(id);
    clearTimeout(call?.timer);
    return call;
  }

  #receive(message: Exclude<FromThread, { kind: 'ready' | 'failed' }>): void {
    if (message.kind === 'signal') this.#listener.onSignal(message.name, message.values);
    else if (message.kind === 'heartbeat') this.#listener.onHeartbeat(message.failure && errorOf(message.failure));
    else if (message.failure) this.#take(message.id)?.reject(errorOf(message.failure));
    else this.#take(message.id)?.resolve(message.value);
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
