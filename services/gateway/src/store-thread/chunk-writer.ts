import type { MessagePort } from 'node:worker_threads';
import { storedBytesOf, type Store } from '@sallyport/store';
import { FairQueue, type Queued } from './fair-queue.ts';
import { failureOf, type ChunkOutcome, type ChunkRequest, type Failure } from './protocol.ts';
import type { Room } from './room.ts';

/** Events wait while a batch of chunks is written, so a batch is small. */
const MAX_BATCH_BYTES = 4 * 1024 * 1024;
const MAX_BATCH_CHUNKS = 500;
const FULL: Failure = { code: 'STORE_FULL', message: 'The store is full' };

interface Waiting extends Queued, Omit<ChunkRequest, 'user'> {
  readonly port: MessagePort;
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
    port.on('message', ({ id, chunk, user }: ChunkRequest) => {
      this.#queue.push({ id, chunk, port, author: user, bytes: storedBytesOf(chunk) });
      this.#running ??= this.#run();
    });
  }

  async drained(): Promise<void> {
    await this.#running;
  }

  async #run(): Promise<void> {
    while (!this.#queue.isEmpty) {
      await new Promise(setImmediate);
      const batch = this.#queue.take(MAX_BATCH_CHUNKS, MAX_BATCH_BYTES);
      const outcomeOf = await this.#write(batch);
      for (const [port, requests] of Map.groupBy(batch, (request) => request.port)) {
        port.postMessage(requests.map(outcomeOf));
      }
    }
    this.#running = undefined;
  }

  async #write(batch: Waiting[]): Promise<(request: Waiting) => ChunkOutcome> {
    const room = this.#room;
    if (room.isFull) return ({ id }) => ({ id, result: 'failed', failure: FULL });
    const refused = new Map<Waiting, string>();
    for (const one of batch) if (!room.takeChunk(one.author, one.bytes)) refused.set(one, room.whyStopped(one.author)!);
    const taken = batch.filter((one) => !refused.has(one));
    const failure = await this.#store.recordings
      .write(taken.map(({ chunk }) => chunk))
      .then(() => undefined, failureOf);
    if (failure) for (const { author, bytes } of taken) room.returnChunk(author, bytes);
    return (request) => {
      const { id, author } = request;
      if (refused.has(request)) return { id, result: 'refused', reason: refused.get(request)! };
      return failure ? { id, result: 'failed', failure } : { id, result: 'stored', stop: room.whyStopped(author) };
    };
  }
}
