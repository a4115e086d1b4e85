// The main thread decides every login, so long work runs in short slices, and all of one kind gets one slice a turn.
import { setImmediate as breathe } from 'node:timers/promises';
import type { Steps } from '@sallyport/policy';
import { Semaphore } from './semaphore.ts';

const SLICE_MS = 5;
/** So that a page is not worked out far beyond its end. */
const MAX_BATCH_ITEMS = 256;

export class Pacer {
  readonly #turns: Semaphore;

  constructor(what: string, maxWaiting: number) {
    this.#turns = new Semaphore(what, { atOnce: 1, maxWaiting });
  }

  /** Gives what each slice has found. */
  async *run<Item>(steps: Steps<Item>): AsyncGenerator<Item[], void> {
    for (let isDone = false; !isDone;) {
      yield await this.#turns.take(async () => {
        await breathe();
        const batch: Item[] = [];
        const end = performance.now() + SLICE_MS;
        do {
          const step = steps.next();
          if (step.done) isDone = true;
          else if (step.value !== undefined) batch.push(step.value);
        } while (!isDone && batch.length < MAX_BATCH_ITEMS && performance.now() < end);
        return batch;
      });
    }
  }
}
