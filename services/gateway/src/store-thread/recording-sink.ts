// Session workers load this file, so it imports nothing of the store but types.
import type { MessagePort } from 'node:worker_threads';
import type { RecordingChunk } from '@sallyport/store';
import type { ChunkReply, ChunkRequest } from './protocol.ts';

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
/** Over all recordings of one worker. */
const MAX_PENDING_BYTES = 128 * 1024 * 1024;

interface Pending extends ChunkRequest {
  resolve(): void;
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
  let pendingBytes = 0;
  let nextId = 0;
  let closed = false;

  function send({ id, chunk }: Pending): void {
    // A view would be cloned with all of the buffer behind it.
    const data = new Uint8Array(chunk.data);
    port?.postMessage({ id, chunk: { ...chunk, data } } satisfies ChunkRequest, [data.buffer]);
  }

  function settle(write: Pending, error?: Error): void {
    pending.delete(write.id);
    pendingBytes -= write.chunk.data.length;
    clearTimeout(write.deadline);
    clearTimeout(write.retry);
    if (error) write.reject(error);
    else write.resolve();
  }

  function onReply(reply: ChunkReply): void {
    for (const write of reply.ids.flatMap((id) => pending.get(id) ?? [])) {
      write.lastFailure = reply.failure?.message;
      if (reply.failure) write.retry = setTimeout(send, RETRY_MS, write);
      else settle(write);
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
    for (const write of pending.values()) send(write);
  });
  control.once('close', close);

  return {
    close,
    write: (chunk) =>
      new Promise((resolve, reject) => {
        if (closed) throw failure('The store is closed.');
        if (pendingBytes + chunk.data.length > MAX_PENDING_BYTES) throw failure('Too much is waiting to be written.');
        const expire = (): void => settle(write, failure(write.lastFailure ?? 'The store did not answer in time.'));
        const write: Pending = { id: nextId++, chunk, resolve, reject, deadline: setTimeout(expire, timeoutMs) };
        pending.set(write.id, write);
        pendingBytes += chunk.data.length;
        send(write);
      }),
  };
}
