import { setTimeout as pause } from 'node:timers/promises';
import { followAudit, type Store } from '@sallyport/store';
import type { Logger } from 'pino';
import { causeOf } from '../../errors.ts';
import type { OpenSink } from './sinks.ts';

const RETRY_MS = 1000;
/** No sink acknowledges. An event counts as delivered when its sink still works this long after the write. */
const CONFIRM_MS = 1000;
/** How long a node that stops goes on delivering. */
const FLUSH_MS = 2000;
const FLUSH_CHECK_MS = 10;

/**
 * Sends the whole log to a sink, in order and at least once. One node at a time has the job, and the store keeps how far
 * it has come. Nothing queues in memory, and a slow sink slows no session.
 */
export class AuditDelivery {
  readonly name: string;
  isFailing = false;
  readonly #store: Store;
  readonly #open: OpenSink;
  readonly #log: Logger;
  readonly #stopped = new AbortController();
  /** The last event written, while a sink is open. */
  #sent: number | undefined;

  constructor(name: string, open: OpenSink, store: Store, log: Logger) {
    this.name = name;
    this.#open = open;
    this.#store = store;
    this.#log = log;
    void this.#run();
  }

  async close(): Promise<void> {
    const deadline = performance.now() + FLUSH_MS;
    const head = await Promise.race([this.#store.audit.head().catch(() => 0), pause(FLUSH_MS, 0, { ref: false })]);
    while ((this.#sent ?? head) < head && performance.now() < deadline) await pause(FLUSH_CHECK_MS);
    const sent = this.#sent;
    this.#stopped.abort();
    // Failing to note it only repeats some events.
    if (sent !== undefined) await this.#store.cursors.set(this.name, sent).catch(() => undefined);
  }

  async #run(): Promise<void> {
    const { signal } = this.#stopped;
    do {
      try {
        if (await this.#store.cursors.claim(this.name)) await this.#deliver();
        else this.isFailing = false;
      } catch (error) {
        if (!this.isFailing && !signal.aborted) {
          this.#log.warn({ sink: this.name, cause: causeOf(error) }, 'Cannot deliver audit events; trying again');
        }
        this.isFailing = true;
      }
    } while (await pause(RETRY_MS, true, { signal }).catch(() => false));
  }

  /** Goes on until the node stops, the sink or the store fails, or another node has the job. */
  async #deliver(): Promise<void> {
    const broken = new AbortController();
    const signal = AbortSignal.any([broken.signal, this.#stopped.signal]);
    const after = await this.#store.cursors.get(this.name);
    const explain = (error: unknown): never => {
      throw signal.aborted ? signal.reason : error;
    };
    const sink = await this.#open((error) => broken.abort(error), signal).catch(explain);
    this.#sent = after;
    const send = async (): Promise<void> => {
      for await (const events of followAudit(this.#store, { after, signal })) {
        await sink.write(events);
        if (!signal.aborted) this.#sent = events.at(-1)!.seq;
      }
      signal.throwIfAborted();
    };
    try {
      await Promise.race([send(), this.#confirm(after, signal)]).catch(explain);
    } finally {
      this.#sent = undefined;
      broken.abort();
      sink.close();
    }
  }

  async #confirm(saved: number, signal: AbortSignal): Promise<void> {
    const { cursors } = this.#store;
    do {
      const written = this.#sent ?? saved;
      await pause(CONFIRM_MS, undefined, { signal });
      if (written > saved) await cursors.set(this.name, (saved = written));
      if (this.isFailing) this.#log.info({ sink: this.name }, 'Audit events are delivered again');
      this.isFailing = false;
    } while (await cursors.claim(this.name));
  }
}
