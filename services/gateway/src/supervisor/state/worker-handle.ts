import type { Worker } from 'node:worker_threads';
import type { PublicKey } from '@sallyport/ssh';
import type { SupervisorApi, WorkerApi } from '../../link/protocol.ts';
import type { Rpc } from '../../link/rpc.ts';
import type { SessionRecord } from './session-record.ts';

export class WorkerHandle {
  readonly id: number;
  readonly startedAt = new Date();
  readonly thread: Worker;
  readonly sessions = new Set<SessionRecord>();
  rpc!: Rpc<SupervisorApi, WorkerApi>;
  /** Known once it is ready. */
  publicKey: PublicKey | undefined;
  /** Counted in the supervisor's ticks, so that a stall of the whole process is not taken for the worker's. */
  silentMs = 0;
  heapBytes = 0;
  eventLoopDelayMs = 0;

  constructor(id: number, thread: Worker) {
    this.id = id;
    this.thread = thread;
  }
}
