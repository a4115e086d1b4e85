import type { AddressCache } from './address-cache.ts';

/** An answer is trusted, and a name that failed is left alone, for 20 ms for each name, within these bounds. */
const MAX_AGE_MS = { answer: 5000, failure: 1000, perName: 20, most: 60_000 };
const MAX_WAIT_MS = 20_000;
/** For names that failed the last time, more waiting is unlikely to help. */
const MAX_WAIT_FOR_RETRY_MS = 1000;
/** Going through all names takes time, so a crowd of callers shares one pass. */
const SWEEP_MS = 100;

/** Lookups that are under way. A caller waits for those that began before it came, and costs the same for any number. */
class Pending {
  /** Each with its number, oldest first. */
  readonly hosts = new Map<string, number>();
  /** Each with the last number that it waits for, oldest first. */
  readonly #waiters = new Map<() => void, number>();
  #last = 0;

  add(host: string, lookup: Promise<void>): void {
    this.hosts.set(host, ++this.#last);
    void lookup.then(() => {
      this.hosts.delete(host);
      const [oldest = Infinity] = this.hosts.values();
      for (const [wake, last] of this.#waiters) {
        if (last >= oldest) break;
        wake();
      }
    });
  }

  /** Gives those that did not end in time. */
  async wait(milliseconds: number): Promise<string[]> {
    if (this.hosts.size === 0) return [];
    const last = this.#last;
    await new Promise<void>((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        this.#waiters.delete(wake);
        resolve();
      };
      const timer = setTimeout(wake, milliseconds);
      this.#waiters.set(wake, last);
    });
    return [...this.hosts].flatMap(([host, number]) => (number <= last ? host : []));
  }
}

/** Keeps a set of names fresh for whoever asks. */
export class NameWatch {
  readonly #cache: AddressCache;
  readonly #queue: string;
  readonly #hosts: () => readonly string[];
  readonly #refreshes = new Pending();
  readonly #retries = new Pending();
  #swept = { at: -Infinity, version: -1 };

  constructor(cache: AddressCache, queue: string, hosts: () => readonly string[]) {
    this.#cache = cache;
    this.#queue = queue;
    this.#hosts = hosts;
  }

  /** Gives the names whose answer is too old, and whose lookup did not end in time. The cache has those that failed. */
  async settle(): Promise<string[]> {
    const { at, version } = this.#swept;
    if (performance.now() - at > SWEEP_MS || version !== this.#cache.version) this.#sweep();
    const [late] = await Promise.all([this.#refreshes.wait(MAX_WAIT_MS), this.#retries.wait(MAX_WAIT_FOR_RETRY_MS)]);
    return late;
  }

  #sweep(): void {
    const hosts = this.#hosts();
    const { answer, failure, perName, most } = MAX_AGE_MS;
    for (const host of hosts) {
      if (this.#refreshes.hosts.has(host) || this.#retries.hosts.has(host)) continue;
      // Names that are known to fail wait in a queue of their own, so that they hold up no others.
      const [pending, least, queue] = this.#cache.of(host).failure
        ? [this.#retries, failure, `failing at ${this.#queue}`]
        : [this.#refreshes, answer, this.#queue];
      const lookup = this.#cache.refresh(host, Math.min(most, Math.max(least, hosts.length * perName)), queue);
      if (lookup) pending.add(host, lookup);
    }
    this.#swept = { at: performance.now(), version: this.#cache.version };
  }
}
