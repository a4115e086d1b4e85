import { ProtocolError } from '../errors.ts';

/** The largest data packet that we ask for or send. */
export const MAX_DATA_BYTES = 32 * 1024;
/** What every channel may buffer. */
const INITIAL_WINDOW = 256 * 1024;
/** What a busy channel grows to: enough for 80 MB/s over a round trip of 50 ms. */
const MAX_WINDOW = 4 * 1024 * 1024;
/** What the busy channels of one connection may grow by, together. */
export const WINDOW_BUDGET = 32 * 1024 * 1024;
/** Credit is returned in parts of the window, since each adjustment costs a packet and wakes the peer. */
const REFILL_PARTS = 8;

/** What the windows of busy channels may still grow by. Channels take from it, and give back when they close. */
export interface WindowBudget {
  bytes: number;
}

/** How much the peer may still send on a channel. It never exceeds what we are ready to hold. */
export class ReceiveWindow {
  readonly #budget: WindowBudget;
  #size = INITIAL_WINDOW;
  #open = INITIAL_WINDOW;
  #released = 0;

  constructor(budget: WindowBudget) {
    this.#budget = budget;
  }

  get open(): number {
    return this.#open;
  }

  consume(count: number): void {
    if (count > this.#open)
      throw new ProtocolError('WINDOW_EXCEEDED', 'A channel got more data than its window allows');
    this.#open -= count;
  }

  /** Notes that `count` bytes were dealt with, and returns the credit to grant now, if any. */
  release(count: number): number {
    this.#released = Math.min(this.#released + count, this.#size - this.#open);
    if (this.#released * REFILL_PARTS < this.#size) return 0;
    const released = this.#released;
    this.#open += released;
    this.#released = 0;
    return released + this.grow();
  }

  /** Takes the size of a busy channel, as far as the budget allows, and returns what that adds. */
  grow(): number {
    const growth = Math.min(MAX_WINDOW - this.#size, this.#budget.bytes);
    this.#budget.bytes -= growth;
    this.#size += growth;
    this.#open += growth;
    return growth;
  }

  close(): void {
    this.#budget.bytes += this.#size - INITIAL_WINDOW;
    this.#size = INITIAL_WINDOW;
  }
}
