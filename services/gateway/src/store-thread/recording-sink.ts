// Session workers load this file, so it imports nothing of the store but types.
import type { MessagePort } from 'node:worker_threads';
import type { RecordingChunk } from '@sallyport/store';
import { NoRoom } from '../evidence/no-room.ts';
import { type Rpc, rpcOver } from '../link/rpc.ts';
import { packLines } from './packed-lines.ts';
import type { ChunkApi, ChunkOutcome } from './protocol.ts';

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

const WRITE_TIMEOUT_MS = 10_000;
const RETRY_MS = 250;
/** Of one user, from one worker. Their further chunks, at most one for each recording, wait in the worker. */
const MAX_SENT_BYTES = 16 * 1024 * 1024;

/** It lasts through all attempts. */
interface Write {
  readonly chunk: RecordingChunk;
  readonly user: string;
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
  const writes = new Set<Write>();
  const lanes = new Map<string, { sentBytes: number; held: Set<Write> }>();
  let writer: { readonly port: MessagePort; readonly rpc: Rpc<object, ChunkApi> } | undefined;
  let closed = false;

  function send(write: Write): void {
    clearTimeout(write.retry);
    // A view would be cloned with all of the buffer behind it.
    const chunk = { ...write.chunk, data: new Uint8Array(write.chunk.data), lines: packLines(write.chunk.lines) };
    const reply = writer?.rpc.callWith({ timeoutMs, transfer: [chunk.data.buffer] }, 'write', chunk, write.user);
    // Without a reply, the next port brings another attempt, or the write's deadline ends it.
    reply?.then(
      (outcome) => onOutcome(write, outcome),
      () => undefined,
    );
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

  function settle(write: Write, outcome: Error | string | undefined): void {
    writes.delete(write);
    const lane = lanes.get(write.user)!;
    if (!lane.held.delete(write)) lane.sentBytes -= write.chunk.data.length;
    clearTimeout(write.deadline);
    clearTimeout(write.retry);
    sendHeld(write.user);
    if (outcome instanceof Error) write.reject(outcome);
    else write.resolve(outcome);
  }

  function onOutcome(write: Write, outcome: ChunkOutcome): void {
    if (!writes.has(write)) return;
    if (outcome.result === 'stored') return settle(write, outcome.stop);
    if (outcome.result === 'refused') return settle(write, new NoRoom(outcome.reason));
    write.lastFailure = outcome.failure.message;
    write.retry = setTimeout(send, RETRY_MS, write);
  }

  function disconnect(): void {
    writer?.rpc.close('the port is closed');
    writer?.port.close();
  }

  function close(): void {
    closed = true;
    control.close();
    disconnect();
    for (const write of writes) settle(write, failure('The store is closed.'));
  }

  control.on('message', (port: MessagePort) => {
    disconnect();
    writer = { port, rpc: rpcOver(port, {}) };
    for (const write of writes) if (!lanes.get(write.user)!.held.has(write)) send(write);
  });
  control.once('close', close);

  return {
    close,
    write: (chunk, user) =>
      new Promise((resolve, reject) => {
        if (closed) throw failure('The store is closed.');
        const expire = (): void => settle(write, failure(write.lastFailure ?? 'The store did not answer in time.'));
        const write: Write = { chunk, user, resolve, reject, deadline: setTimeout(expire, timeoutMs) };
        writes.add(write);
        if (!lanes.has(user)) lanes.set(user, { sentBytes: 0, held: new Set() });
        lanes.get(user)!.held.add(write);
        sendHeld(user);
      }),
  };
}
