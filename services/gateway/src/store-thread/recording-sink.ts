// Session workers load this file, so it imports nothing of the store but types.
import type { MessagePort } from 'node:worker_threads';
import type { RecordingChunk } from '@sallyport/store';
import type { ChunkOutcome, ChunkRequest } from './protocol.ts';

export interface RecordingSink {
  /**
   * Resolves once the chunk is durable. While the store is away it is tried again, and after `timeoutMs` it rejects.
   * `data` is copied. Wait for one chunk of a recording before writing the next, and count only chunks that resolved
   * in the `digest` and `chunks` of `recording.end`.
   *
   * It resolves to a reason when the user may store no more: close the channel, and write what has passed already.
   */
  write(chunk: RecordingChunk, user: string): Promise<string | void>;
  /** Rejects what is waiting, and lets the worker exit. */
  close(): void;
}

/** The user is so far over a limit that the chunk was not stored. The message is for them. */
export class NoRoom extends Error {}

const WRITE_TIMEOUT_MS = 10_000;
const RETRY_MS = 250;
/** Of one user, from one worker. Their further chunks, at most one for each recording, wait in the worker. */
const MAX_SENT_BYTES = 16 * 1024 * 1024;

interface Pending extends ChunkRequest {
  resolve(stop: string | undefined): void;
  reject(error: Error): void;
  deadline: NodeJS.Timeout;
  retry?: NodeJS.Timeout;
  lastFailure?: string;
}

function failure(reason: string): Error {
  return Object.assign(new Error(`The recording could not be stored. ${reason}`), { code: 'STORE_UNAVAILABLE' });
}

/**
 * The worker's end of `openRecordingPort`. That port carries no chunks: over it the main thread sends a port that
 * leads straight to the store thread, and a new one whenever that thread is replaced.
 */
export function connectRecordingSink(control: MessagePort, timeoutMs: number = WRITE_TIMEOUT_MS): RecordingSink {
  const pending = new Map<number, Pending>();
  let port: MessagePort | undefined;
  const lanes = new Map<string, { sentBytes: number; held: Set<Pending> }>();
  let nextId = 0;
  let closed = false;

  function send({ id, chunk, user }: Pending): void {
    // A view would be cloned with all of the buffer behind it.
    const data = new Uint8Array(chunk.data);
    port?.postMessage({ id, chunk: { ...chunk, data }, user } satisfies ChunkRequest, [data.buffer]);
  }

  function sendHeld(user: string): void {
    const lane = lanes.get(user)!;
    for (const write of lane.held) {
      if (lane.sentBytes >= MAX_SENT_BYTES) return;
      lane.held.delete(write);
      lane.sentBytes += write.chunk.data.length;
      send(write);
    }
    if (lane.sentBytes === 0) lanes.delete(user);
  }

  function settle(write: Pending, outcome: Error | string | undefined): void {
    const lane = lanes.get(write.user)!;
    pending.delete(write.id);
    if (!lane.held.delete(write)) lane.sentBytes -= write.chunk.data.length;
    clearTimeout(write.deadline);
    clearTimeout(write.retry);
    sendHeld(write.user);
    if (outcome instanceof Error) write.reject(outcome);
    else write.resolve(outcome);
  }

  function onReply(outcomes: ChunkOutcome[]): void {
    for (const outcome of outcomes) {
      const write = pending.get(outcome.id);
      if (!write) continue;
      if (outcome.result !== 'failed') {
        settle(write, outcome.result === 'stored' ? outcome.stop : new NoRoom(outcome.reason));
        continue;
      }
      write.lastFailure = outcome.failure.message;
      write.retry = setTimeout(send, RETRY_MS, write);
    }
  }

  function close(): void {
    closed = true;
    control.close();
    port?.close();
    for (const write of pending.values()) settle(write, failure('The store is closed.'));
  }

  control.on('message', (next: MessagePort) => {
    port?.close();
    port = next.on('message', onReply);
    for (const write of pending.values()) if (!lanes.get(write.user)!.held.has(write)) send(write);
  });
  control.once('close', close);

  return {
    close,
    write: (chunk, user) =>
      new Promise((resolve, reject) => {
        if (closed) throw failure('The store is closed.');
        const expire = (): void => settle(write, failure(write.lastFailure ?? 'The store did not answer in time.'));
        const write: Pending = { id: nextId++, chunk, user, resolve, reject, deadline: setTimeout(expire, timeoutMs) };
        pending.set(write.id, write);
        if (!lanes.has(user)) lanes.set(user, { sentBytes: 0, held: new Set() });
        lanes.get(user)!.held.add(write);
        sendHeld(user);
      }),
  };
}
