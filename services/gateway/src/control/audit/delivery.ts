import { setTimeout as pause } from 'node:timers/promises';
import type { EventFilter } from '@sallyport/audit';
import { followAudit, type Store } from '@sallyport/store';
import type { Logger } from 'pino';
import { causeOf } from '../../errors.ts';
import type { OpenSink, Sink } from './sinks.ts';

const RETRY_MS = 1000;
/** Unless it is acknowledged, an event counts as delivered when its sink still works this long after the write. */
const CONFIRM_MS = 1000;
/** How long a node that stops goes on delivering. */
const FLUSH_MS = 2000;
const FLUSH_CHECK_MS = 10;

/** The part of the log that a sink gets. Default: all of it. */
interface Selection {
  readonly filter?: EventFilter;
  /** Where a delivery begins that the store does not know yet. */
  readonly startAfter?: number;
}

/**
 * Sends the log to a sink, in order and at least once. One node at a time has the job, and the store keeps how far
 * it has come. Nothing queues in memory, and a slow sink slows no session.
 */
export class AuditDelivery {
  readonly name: string;
  readonly #store: Store;
  readonly #open: OpenSink;
  readonly #log: Logger;
  readonly #selection: Selection;
  readonly #stopped = new AbortController();
  #isBroken = false;
  #sink: Sink | undefined;
  /** The last event written or passed over, while a sink is open. */
  #sent: number | undefined;
  /** Acknowledged, but not yet in the store. While that takes no writes, the event must not go out again and again. */
  #unsaved = 0;

  constructor(name: string, open: OpenSink, store: Store, log: Logger, selection: Selection = {}) {
    this.name = name;
    this.#open = open;
    this.#store = store;
    this.#log = log;
    this.#selection = selection;
    void this.#run();
  }

  get isFailing(): boolean {
    return this.#isBroken || Boolean(this.#sink?.isFailing?.());
  }

  async close(): Promise<void> {
    const deadline = performance.now() + FLUSH_MS;
    const head = await Promise.race([this.#store.audit.head().catch(() => 0), pause(FLUSH_MS, 0, { ref: false })]);
    const isCatchingUp = (): boolean => (this.#sent ?? head) < head && !this.#sink?.isFailing?.();
    while (isCatchingUp() && performance.now() < deadline) await pause(FLUSH_CHECK_MS);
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
        else this.#isBroken = false;
      } catch (error) {
        if (!this.#isBroken && !signal.aborted) {
          this.#log.warn({ sink: this.name, cause: causeOf(error) }, 'Cannot deliver audit events; trying again');
        }
        this.#isBroken = true;
      }
    } while (await pause(RETRY_MS, true, { signal }).catch(() => false));
  }

  /** Goes on until the node stops, the sink or the store fails, or another node has the job. */
  async #deliver(): Promise<void> {
    const broken = new AbortController();
    const signal = AbortSignal.any([broken.signal, this.#stopped.signal]);
    const after = await this.#position();
    const explain = (error: unknown): never => {
      throw signal.aborted ? signal.reason : error;
    };
    const sink = await this.#open((error) => broken.abort(error), signal).catch(explain);
    this.#sink = sink;
    this.#sent = after;
    const reached = (seq: number): void => {
      if (!signal.aborted) this.#sent = seq;
    };
    const acknowledge = (seq: number): Promise<void> => {
      reached(seq);
      return this.#save(seq);
    };
    const { filter } = this.#selection;
    const send = async (): Promise<void> => {
      for await (const events of followAudit(this.#store, { filter, after, signal, reached })) {
        await sink.write(events, acknowledge);
        reached(events.at(-1)!.seq);
      }
      signal.throwIfAborted();
    };
    try {
      await Promise.race([send(), this.#confirm(after, signal)]).catch(explain);
    } finally {
      this.#sink = undefined;
      this.#sent = undefined;
      broken.abort();
      sink.close();
    }
  }

  async #position(): Promise<number> {
    const { startAfter = 0 } = this.#selection;
    const saved = await this.#store.cursors.get(this.name);
    const position = Math.max(saved || startAfter, this.#unsaved);
    if (position > saved) await this.#save(position);
    return position;
  }

  async #save(seq: number): Promise<void> {
    this.#unsaved = seq;
    await this.#store.cursors.set(this.name, seq);
    this.#unsaved = 0;
  }

  async #confirm(saved: number, signal: AbortSignal): Promise<void> {
    const { cursors } = this.#store;
    do {
      const written = this.#sent ?? saved;
      await pause(CONFIRM_MS, undefined, { signal });
      if (written > saved) await cursors.set(this.name, (saved = written));
      if (this.#isBroken) this.#log.info({ sink: this.name }, 'Audit events are delivered again');
      this.#isBroken = false;
    } while (await cursors.claim(this.name));
  }
}
