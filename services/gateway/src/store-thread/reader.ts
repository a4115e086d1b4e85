import { StoreError } from '@sallyport/store';
import { Semaphore } from '../semaphore.ts';
import type { ThreadData } from './protocol.ts';
import { ThreadRunner, type ThreadListener } from './thread-runner.ts';

/** The calls whose cost grows with the store, or with what a caller asks for. */
const LONG_READS = new Set([
  'archive.counts',
  'audit.list',
  'audit.uses',
  'audit.verify',
  'encryption.chunks',
  'encryption.status',
  'ids.matching',
  'sessions.list',
  'sessions.channels',
  'recordings.list',
  'recordings.chunks',
]);
/** Of searches and verifications, which read on for minutes. A few at a time leave room for the lists between them. */
const SCANS_AT_ONCE = 2;
const MAX_WAITING_SCANS = 256;

function isScan(call: string, [query]: unknown[]): boolean {
  const { q, path, actor } = (query ?? {}) as Record<string, unknown>;
  if (call === 'audit.list') return Boolean(path ?? actor);
  return call === 'audit.verify' || (call === 'recordings.list' && Boolean(q));
}

/**
 * A thread with its own connections for long reads, so that none holds up a commit. It runs only while it is in use, since
 * a thread costs megabytes.
 */
export class Reader {
  readonly #data: ThreadData;
  readonly #listener: ThreadListener;
  readonly #scans = new Semaphore('searches', { atOnce: SCANS_AT_ONCE, maxWaiting: MAX_WAITING_SCANS });
  #thread: Promise<ThreadRunner> | undefined;
  #calls = 0;
  #closed = false;
  #idle: NodeJS.Timeout | undefined;

  constructor(data: Omit<ThreadData, 'role'>, onSignal: ThreadListener['onSignal']) {
    this.#data = { ...data, role: 'reader', resumed: true };
    // The writer reports the store's health, and hears its messages.
    this.#listener = { onSignal: (name, values) => name === 'events' && onSignal(name, values), onHeartbeat() {} };
  }

  static takes(group: string, method: string): boolean {
    return LONG_READS.has(`${group}.${method}`);
  }

  async call(group: string, method: string, values: unknown[]): Promise<unknown> {
    const read = async (): Promise<unknown> => (await (this.#thread ??= this.#start())).call(group, method, values);
    clearTimeout(this.#idle);
    this.#calls++;
    try {
      return await (isScan(`${group}.${method}`, values) ? this.#scans.take(read) : read());
    } finally {
      if (--this.#calls === 0)
        this.#idle = setTimeout(() => void this.#stop(), this.#data.timings.readerIdleMs).unref();
    }
  }

  close(): Promise<void> {
    this.#closed = true;
    return this.#stop();
  }

  /** The next call starts it again. */
  async #stop(): Promise<void> {
    const starting = this.#thread;
    this.#thread = undefined;
    clearTimeout(this.#idle);
    await (await starting?.catch(() => undefined))?.close(false);
  }

  async #start(): Promise<ThreadRunner> {
    if (this.#closed) throw new StoreError('STORE_UNAVAILABLE', 'The store is unavailable: it is closed');
    const thread = new ThreadRunner(this.#data, this.#listener);
    await thread.start().catch((error: unknown) => {
      this.#thread = undefined;
      throw error;
    });
    return thread;
  }
}
