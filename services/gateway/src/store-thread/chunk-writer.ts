import type { MessagePort } from 'node:worker_threads';
import { storedBytesOf, type RecordingChunk, type Store } from '@sallyport/store';
import { rpcOver } from '../link/rpc.ts';
import { FairQueue, type Queued } from './fair-queue.ts';
import { unpackLines } from './packed-lines.ts';
import { failureOf, type ChunkApi, type ChunkOutcome, type Failure } from './protocol.ts';
import type { Room } from './room.ts';

/** Events wait while a batch of chunks is written, so a batch is small. */
const MAX_BATCH_BYTES = 4 * 1024 * 1024;
const MAX_BATCH_CHUNKS = 500;
const FULL: Failure = { code: 'STORE_FULL', message: 'The store is full' };

interface Waiting extends Queued {
  readonly chunk: RecordingChunk;
  resolve(outcome: ChunkOutcome): void;
}

/** Commits the chunks of all workers in groups. Each worker's sink bounds what it has waiting here. */
export class ChunkWriter {
  readonly #store: Store;
  readonly #room: Room;
  readonly #queue = new FairQueue<Waiting>();
  #running: Promise<void> | undefined;

  constructor(store: Store, room: Room) {
    this.#store = store;
    this.#room = room;
  }

  serve(port: MessagePort): void {
    const write: ChunkApi['write'] = (sent, user) =>
      new Promise((resolve) => {
        const chunk = { ...sent, lines: unpackLines(sent.lines) };
        this.#queue.push({ chunk, resolve, author: user, bytes: storedBytesOf(chunk) });
        this.#running ??= this.#run();
      });
    rpcOver(port, { write });
  }

  async drained(): Promise<void> {
    await this.#running;
  }

  async #run(): Promise<void> {
    while (!this.#queue.isEmpty) {
      await new Promise(setImmediate);
      const batch = this.#queue.take(MAX_BATCH_CHUNKS, MAX_BATCH_BYTES);
      const outcomeOf = await this.#write(batch);
      for (const request of batch) request.resolve(outcomeOf(request));
    }
    this.#running = undefined;
  }

  async #write(batch: Waiting[]): Promise<(request: Waiting) => ChunkOutcome> {
    const room = this.#room;
    if (room.isFull) return () => ({ result: 'failed', failure: FULL });
    const refused = new Map<Waiting, string>();
    for (const one of batch) if (!room.takeChunk(one.author, one.bytes)) refused.set(one, room.whyStopped(one.author)!);
    const taken = batch.filter((one) => !refused.has(one));
    const failure = await this.#store.recordings
      .write(taken.map(({ chunk }) => chunk))
      .then(() => undefined, failureOf);
    if (failure) for (const { author, bytes } of taken) room.returnChunk(author, bytes);
    return (request) => {
      if (refused.has(request)) return { result: 'refused', reason: refused.get(request)! };
      return failure ? { result: 'failed', failure } : { result: 'stored', stop: room.whyStopped(request.author) };
    };
  }
}
