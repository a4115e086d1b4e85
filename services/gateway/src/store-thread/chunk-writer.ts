import type { MessagePort } from 'node:worker_threads';
import type { Store } from '@sallyport/store';
import { failureOf, type ChunkReply, type ChunkRequest } from './protocol.ts';

/** Events wait while a batch of chunks is written, so a batch is small. */
const MAX_BATCH_BYTES = 4 * 1024 * 1024;
const MAX_BATCH_CHUNKS = 500;

/** Commits the chunks of all workers in groups. Each worker's sink bounds what it has waiting here. */
export class ChunkWriter {
  readonly #store: Store;
  readonly #queue: (ChunkRequest & { port: MessagePort })[] = [];
  #running: Promise<void> | undefined;

  constructor(store: Store) {
    this.#store = store;
  }

  serve(port: MessagePort): void {
    port.on('message', (request: ChunkRequest) => {
      this.#queue.push({ ...request, port });
      this.#running ??= this.#run();
    });
  }

  async drained(): Promise<void> {
    await this.#running;
  }

  async #run(): Promise<void> {
    while (this.#queue.length > 0) {
      await new Promise(setImmediate);
      let count = 0;
      for (let bytes = 0; count < Math.min(this.#queue.length, MAX_BATCH_CHUNKS) && bytes < MAX_BATCH_BYTES; count++) {
        bytes += this.#queue[count]!.chunk.data.length;
      }
      const batch = this.#queue.splice(0, count);
      const failure = await this.#store.recordings
        .write(batch.map(({ chunk }) => chunk))
        .then(() => undefined, failureOf);
      for (const [port, requests] of Map.groupBy(batch, (request) => request.port)) {
        port.postMessage({ ids: requests.map(({ id }) => id), failure } satisfies ChunkReply);
      }
    }
    this.#running = undefined;
  }
}
