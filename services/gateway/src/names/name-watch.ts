import type { AddressBook } from './address-book.ts';

/** An answer is trusted for 20 ms for each name, within these bounds. */
const MAX_AGE_MS = { least: 5000, perName: 20, most: 60_000 };
const MAX_WAIT_MS = 20_000;
/** Once a name is known to fail, more waiting is unlikely to help. */
const MAX_WAIT_AFTER_FAILURE_MS = 1000;
/** Going through all names takes time, so a crowd of callers shares one pass. */
const SWEEP_MS = 100;

/** Keeps a set of names fresh for whoever asks. A caller costs the same however many names there are. */
export class NameWatch {
  /** The names whose answer is too old, and whose lookup is under way. */
  readonly late = new Set<string>();
  readonly #book: AddressBook;
  readonly #queue: string;
  readonly #hosts: () => readonly string[];
  readonly #waiters = new Set<() => void>();
  #swept = { at: -Infinity, version: -1, hasFailure: false };

  constructor(book: AddressBook, queue: string, hosts: () => readonly string[]) {
    this.#book = book;
    this.#queue = queue;
    this.#hosts = hosts;
  }

  /** Resolves when no name is late, or the time for waiting is over. */
  async settle(): Promise<void> {
    const { at, version } = this.#swept;
    if (performance.now() - at > SWEEP_MS || version !== this.#book.version) this.#sweep();
    if (this.late.size === 0) return;
    await new Promise<void>((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        this.#waiters.delete(wake);
        resolve();
      };
      const timer = setTimeout(wake, this.#swept.hasFailure ? MAX_WAIT_AFTER_FAILURE_MS : MAX_WAIT_MS);
      this.#waiters.add(wake);
    });
  }

  #sweep(): void {
    const hosts = this.#hosts();
    const { least, perName, most } = MAX_AGE_MS;
    const maxAge = Math.min(most, Math.max(least, hosts.length * perName));
    for (const host of hosts) {
      const pending = this.late.has(host) ? undefined : this.#book.refresh(host, maxAge, this.#queue);
      if (!pending) continue;
      this.late.add(host);
      void pending.then(() => {
        this.late.delete(host);
        if (this.late.size === 0) for (const wake of this.#waiters) wake();
      });
    }
    const hasFailure = hosts.some((host) => this.#book.of(host).failure?.isAbsent === false);
    this.#swept = { at: performance.now(), version: this.#book.version, hasFailure };
  }
}
