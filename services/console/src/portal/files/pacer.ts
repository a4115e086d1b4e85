import type { FileFlowLimits } from '@sallyport/admin';

const LIMITS: FileFlowLimits = { blockBytes: 65_536, bytesInFlight: 1_048_576 };
const MIN_BLOCK_BYTES = 4096;
const MIN_BLOCKS_IN_FLIGHT = 4;
const MIN_WINDOW_BYTES = MIN_BLOCK_BYTES * MIN_BLOCKS_IN_FLIGHT;
/** How much longer than the fastest block a block may take. A keystroke waits in the same queues. */
const MAX_QUEUE_MS = 50;

/**
 * Limits the file content that is under way on one WebSocket. The window grows while blocks come back quickly, and
 * shrinks when they queue, so a slow network holds only a little in front of the terminal.
 */
export class Pacer {
  readonly #waiting: ((length: number) => void)[] = [];
  #window = MIN_WINDOW_BYTES;
  #inFlight = 0;
  #fastestMs = Infinity;

  /** Waits for room, and gives the length of the next block. Pass that to `carry` or `release`. */
  reserve(): Promise<number> {
    const { promise, resolve } = Promise.withResolvers<number>();
    this.#waiting.push(resolve);
    this.release(0);
    return promise;
  }

  release(length: number): void {
    this.#inFlight -= length;
    const blocks = Math.floor(this.#window / MIN_WINDOW_BYTES);
    const next = Math.min(blocks * MIN_BLOCK_BYTES, LIMITS.blockBytes);
    while (this.#waiting.length > 0 && this.#inFlight + next <= this.#window) {
      this.#inFlight += next;
      this.#waiting.shift()!(next);
    }
  }

  /** Times the call that carries a block, and frees its room. */
  async carry<Result>(length: number, call: Promise<Result>): Promise<Result> {
    const start = performance.now();
    // Such a block shows the network's own delay, which may have grown.
    const isAlmostAlone = this.#inFlight <= MIN_WINDOW_BYTES;
    try {
      const result = await call;
      const tookMs = performance.now() - start;
      this.#fastestMs = isAlmostAlone ? tookMs : Math.min(this.#fastestMs, tookMs);
      const change = tookMs - this.#fastestMs > MAX_QUEUE_MS ? -length / 2 : length / 4;
      this.#window = Math.min(Math.max(this.#window + change, MIN_WINDOW_BYTES), LIMITS.bytesInFlight);
      return result;
    } finally {
      this.release(length);
    }
  }
}
