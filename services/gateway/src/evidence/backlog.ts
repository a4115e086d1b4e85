/** Above this many bytes on their way to the store, the channel is congested; at half of it, relieved. */
const CONGESTED_BYTES = 4 * 1024 * 1024;
/** Window that was granted earlier, and requests that need none, still arrive. This is where that ends. */
const MAX_BACKLOG_BYTES = 64 * 1024 * 1024;
/** How long the store may take nothing of a channel's evidence before the channel is closed. */
export const STORE_WAIT_MS = 15_000;

/** Weighs the evidence of one channel that is not durable yet. It runs no timer while there is none. */
export class Backlog {
  readonly #onRelief: () => void;
  readonly #onFailure: (reason: string) => void;
  #bytes = 0;
  #congested = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(onRelief: () => void, onFailure: (reason: string) => void) {
    this.#onRelief = onRelief;
    this.#onFailure = onFailure;
  }

  get congested(): boolean {
    return this.#congested;
  }

  add(bytes: number): void {
    this.#bytes += bytes;
    this.#timer ??= this.#startTimer();
    if (this.#bytes > CONGESTED_BYTES) this.#congested = true;
    if (this.#bytes > MAX_BACKLOG_BYTES) this.#onFailure('the audit store cannot keep up');
  }

  remove(bytes: number): void {
    this.#bytes -= bytes;
    clearTimeout(this.#timer);
    this.#timer = this.#bytes > 0 ? this.#startTimer() : undefined;
    if (this.#congested && this.#bytes <= CONGESTED_BYTES / 2) {
      this.#congested = false;
      this.#onRelief();
    }
  }

  #startTimer(): NodeJS.Timeout {
    return setTimeout(this.#onFailure, STORE_WAIT_MS, 'the audit store is unavailable').unref();
  }
}
