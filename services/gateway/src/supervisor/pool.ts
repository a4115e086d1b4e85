import { setFlagsFromString } from 'node:v8';
import { Worker } from 'node:worker_threads';
import { parsePublicKey } from '@sallyport/ssh';
import { HEARTBEAT_MS, type Heartbeat, type SupervisorApi, type WorkerData } from '../link/protocol.ts';
import { messageOf } from '../link/refusal.ts';
import { refusalOptions } from '../link/refusal-options.ts';
import { rpcOver } from '../link/rpc.ts';
import type { Context } from './state/context.ts';
import { WorkerHandle } from './state/worker-handle.ts';

/** Keeps a worker that dies as it starts from taking a core. */
const RESTART_DELAY_MS = 100;
const MAX_RESTART_DELAY_MS = 5000;
/** Loading takes a fraction of a second on an idle machine. */
const MAX_START_MS = 60_000;
/** A worker that has missed a heartbeat gets no new connections while there is another. */
const STUCK_MS = 2 * HEARTBEAT_MS;
/** Packets and their buffers die young, and a small nursery keeps a busy worker's memory down. */
const YOUNG_GENERATION_MB = 12;
/** Packets in flight count towards the next full collection. On a smaller heap, one transfer sets off several a second. */
const INITIAL_OLD_GENERATION_MB = 32;

const THREAD = new URL(
  import.meta.url.endsWith('.ts') ? '../worker/thread.ts' : './session-worker.js',
  import.meta.url,
);

export interface PoolEvents {
  api(worker: WorkerHandle): Omit<SupervisorApi, 'ready' | 'heartbeat'>;
  ready(worker: WorkerHandle): void;
  heartbeat(worker: WorkerHandle, beat: Heartbeat): void;
  /** Its sessions are still in `worker.sessions`. */
  lost(worker: WorkerHandle, reason: string): void;
}

/** Keeps the configured number of session workers running. */
export class WorkerPool {
  readonly #context: Context;
  readonly #events: PoolEvents;
  readonly #workers = new Set<WorkerHandle>();
  #nextId = 1;
  #restartDelay = 0;
  #closed = false;

  constructor(context: Context, events: PoolEvents) {
    this.#context = context;
    this.#events = events;
  }

  /** Resolves when all are ready, and rejects if one cannot start. */
  async start(): Promise<void> {
    const { workers, limits } = this.#context.settings;
    // `resourceLimits` has no such setting. V8 reads the flag when it makes a thread's heap.
    setFlagsFromString(`--initial-old-space-size=${Math.min(INITIAL_OLD_GENERATION_MB, limits.workerHeapMb >> 1)}`);
    await Promise.all(Array.from({ length: workers }, () => this.#spawn()));
  }

  get ready(): WorkerHandle[] {
    return [...this.#workers].filter((worker) => worker.publicKey);
  }

  /** The one with the fewest sessions, passing over any that seems stuck. */
  pick(): WorkerHandle | undefined {
    const load = (worker: WorkerHandle): number => worker.sessions.size + (worker.silentMs > STUCK_MS ? 1e9 : 0);
    return this.ready.reduce<WorkerHandle | undefined>(
      (best, next) => (best && load(best) <= load(next) ? best : next),
      undefined,
    );
  }

  #spawn(): Promise<void> {
    const { settings, control, log } = this.#context;
    const id = this.#nextId++;
    const workerData: WorkerData = { id, settings, recordingPort: control.store.openRecordingPort() };
    const thread = new Worker(THREAD, {
      name: `session-${id}`,
      workerData,
      transferList: [workerData.recordingPort],
      resourceLimits: {
        maxOldGenerationSizeMb: settings.limits.workerHeapMb,
        maxYoungGenerationSizeMb: YOUNG_GENERATION_MB,
      },
    });
    const worker = new WorkerHandle(id, thread);
    this.#workers.add(worker);
    return new Promise((resolve, reject) => {
      const api: SupervisorApi = {
        ...this.#events.api(worker),
        ready: (publicKey) => {
          worker.publicKey = parsePublicKey(publicKey);
          worker.silentMs = this.#restartDelay = 0;
          this.#events.ready(worker);
          resolve();
        },
        heartbeat: (beat) => {
          worker.silentMs = 0;
          worker.heapBytes = beat.heapBytes;
          worker.eventLoopDelayMs = beat.eventLoopDelayMs;
          this.#events.heartbeat(worker, beat);
        },
      };
      const onBug = (err: unknown): void => log.error({ err, worker: id }, 'A request of a worker failed');
      worker.rpc = rpcOver(thread, api, refusalOptions(onBug));
      const lost = (reason: string): void => {
        reject(new Error(`A session worker could not start: ${reason}`));
        this.#replace(worker, reason);
      };
      thread.on('error', (err) => {
        log.error({ err, worker: id }, 'A session worker failed');
        lost(messageOf(err));
      });
      thread.on('exit', (code) => lost(`it exited with status ${code}`));
    });
  }

  #replace(worker: WorkerHandle, reason: string): void {
    if (!this.#workers.delete(worker)) return;
    worker.rpc.close('the worker has ended');
    void worker.thread.terminate();
    this.#events.lost(worker, reason);
    this.#context.metrics.workerRestarts.inc();
    this.#spawnSoon();
  }

  #spawnSoon(): void {
    const respawn = (): void => {
      try {
        // One that fails as it loads is lost like any other.
        if (!this.#closed) this.#spawn().catch(() => undefined);
      } catch (err) {
        this.#context.log.error({ err }, 'Could not make a thread for a session worker');
        this.#spawnSoon();
      }
    };
    setTimeout(respawn, this.#restartDelay).unref();
    this.#restartDelay = Math.min(this.#restartDelay * 2 || RESTART_DELAY_MS, MAX_RESTART_DELAY_MS);
  }

  tick(elapsedMs: number): void {
    for (const worker of this.#workers) {
      const limit = worker.publicKey ? this.#context.settings.limits.workerHangMs : MAX_START_MS;
      worker.silentMs += elapsedMs;
      // The time until a heartbeat is due is no silence, however short the limit.
      if (worker.silentMs > HEARTBEAT_MS + limit + elapsedMs)
        this.#replace(worker, `it did not answer for ${limit / 1000} s`);
    }
  }

  /** For a worker that is alive and does not obey. */
  discard(worker: WorkerHandle, reason: string): void {
    this.#replace(worker, reason);
  }

  async close(): Promise<void> {
    const workers = [...this.#workers];
    this.#closed = true;
    this.#workers.clear();
    for (const worker of workers) worker.rpc.close('the gateway is stopping');
    await Promise.all(workers.map(({ thread }) => thread.terminate()));
  }
}
