import { type MessagePort, Worker } from 'node:worker_threads';
import { type Rpc, rpcOver } from '../link/rpc.ts';
import { HEARTBEAT_MS, type RunnerApi, type ScreenStatus, type ScreenThreadData, type ThreadApi } from './protocol.ts';

const ENTRY = new URL(import.meta.url.endsWith('.ts') ? './thread.ts' : './screen-thread.js', import.meta.url);
const RESOURCE_LIMITS = { maxOldGenerationSizeMb: 512, maxYoungGenerationSizeMb: 6 };
/** Counted in the runner's own ticks, so that a stall of the whole process is not taken for the thread's. */
const MAX_SILENT_TICKS = 15;
/** After a failure no thread starts for this long, so that one which fails at once costs little. */
const RESTART_MS = 1000;
const NOT_RUNNING: ScreenStatus = { terminals: 0, emulators: 0, skips: 0 };

export interface ScreenThreadListener {
  onStatus(status: ScreenStatus): void;
  /** The thread has died or hung, or it could not read one terminal. */
  onFailure(reason: string): void;
}

interface Running {
  readonly worker: Worker;
  readonly rpc: Rpc<RunnerApi, ThreadApi>;
  readonly watchdog: NodeJS.Timeout;
  ports: number;
}

/** Runs the screen thread while a port leads to it. If it dies or hangs, its ports close, and the next starts another. */
export class ScreenThread {
  readonly #data: ScreenThreadData;
  readonly #listener: ScreenThreadListener;
  readonly #entry: URL;
  readonly #tickMs: number;
  #running: Running | undefined;
  #notBeforeMs = 0;

  constructor(data: ScreenThreadData, listener: ScreenThreadListener, { entry = ENTRY, tickMs = HEARTBEAT_MS } = {}) {
    this.#data = data;
    this.#listener = listener;
    this.#entry = entry;
    this.#tickMs = tickMs;
  }

  serve(port: MessagePort): void {
    try {
      if (performance.now() >= this.#notBeforeMs) this.#running ??= this.#start();
    } catch (error) {
      this.#fail(`it could not start: ${(error as Error).message}`);
    }
    if (!this.#running) return port.close();
    this.#running.ports++;
    this.#running.rpc.give('serve', port);
  }

  async close(): Promise<void> {
    this.#notBeforeMs = Infinity;
    await this.#stop();
  }

  #start(): Running {
    const worker = new Worker(this.#entry, { name: 'screen', workerData: this.#data, resourceLimits: RESOURCE_LIMITS });
    const lost = (reason: string): void => void (this.#running === running && this.#fail(reason));
    let silentTicks = 0;
    const watchdog = setInterval(() => ++silentTicks > MAX_SILENT_TICKS && lost('it hung'), this.#tickMs).unref();
    const api: RunnerApi = {
      heartbeat: (status) => {
        silentTicks = 0;
        this.#listener.onStatus(status);
      },
      portClosed: () => void (--running.ports === 0 && this.#stop()),
      bug: (message) => this.#listener.onFailure(message),
    };
    const running: Running = { worker, rpc: rpcOver(worker, api), watchdog, ports: 0 };
    worker.on('error', (error: Error) => lost(`it died: ${error.message}`));
    worker.once('exit', (code) => lost(`it exited with status ${code}`));
    return running;
  }

  #fail(reason: string): void {
    this.#notBeforeMs = performance.now() + RESTART_MS;
    this.#listener.onFailure(reason);
    void this.#stop();
  }

  async #stop(): Promise<void> {
    const running = this.#running;
    if (!running) return;
    this.#running = undefined;
    clearInterval(running.watchdog);
    running.rpc.close('the screen thread has ended');
    this.#listener.onStatus(NOT_RUNNING);
    await running.worker.terminate();
  }
}
