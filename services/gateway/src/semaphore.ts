import { cached } from './cached.ts';
import { GatewayError } from './errors.ts';

interface Limits {
  readonly atOnce: number;
  readonly maxWaiting: number;
}

/** Runs a few tasks at a time, in the order in which they came, and refuses more than `maxWaiting` others. */
export class Semaphore {
  readonly #what: string;
  readonly #maxWaiting: number;
  readonly #waiting: (() => void)[] = [];
  #free: number;

  constructor(what: string, limits: Limits) {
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

/** One semaphore for each key, which is kept only while it is in use. */
export class Semaphores {
  readonly #what: string;
  readonly #limits: Limits;
  readonly #inUse = new Map<string, { readonly semaphore: Semaphore; users: number }>();

  constructor(what: string, limits: Limits) {
    this.#what = what;
    this.#limits = limits;
  }

  async take<Result>(key: string, task: () => Promise<Result>): Promise<Result> {
    const entry = cached(this.#inUse, key, () => ({ semaphore: new Semaphore(this.#what, this.#limits), users: 0 }));
    entry.users++;
    try {
      return await entry.semaphore.take(task);
    } finally {
      if (--entry.users === 0) this.#inUse.delete(key);
    }
  }
}
