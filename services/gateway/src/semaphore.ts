import { GatewayError } from './errors.ts';

/** Runs a few tasks at a time, in the order in which they came, and refuses more than `maxWaiting` others. */
export class Semaphore {
  readonly #what: string;
  readonly #maxWaiting: number;
  readonly #waiting: (() => void)[] = [];
  #free: number;

  constructor(what: string, limits: { readonly atOnce: number; readonly maxWaiting: number }) {
    this.#what = what;
    this.#free = limits.atOnce;
    this.#maxWaiting = limits.maxWaiting;
  }

  async take<Result>(task: () => Promise<Result>): Promise<Result> {
    if (this.#free > 0) this.#free--;
    else if (this.#waiting.length < this.#maxWaiting) await new Promise<void>((resolve) => this.#waiting.push(resolve));
    else throw new GatewayError('unavailable', `Too many ${this.#what} are waiting. Try again shortly.`);
    try {
      return await task();
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#free++;
    }
  }
}
