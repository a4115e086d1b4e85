import { EventEmitter } from 'node:events';
import { setTimeout as pause } from 'node:timers/promises';
import type { Store, StoreError } from '@sallyport/store';
import { AppendQueue } from './append-queue.ts';
import { LooseEnds } from './loose-ends.ts';
import { ThreadLink } from './thread-link.ts';
import type { StoreHealth, StoreThread, StoreThreadOptions, StoreTimings } from './types.ts';

const DEFAULT_TIMINGS: StoreTimings = {
  appendMs: 5000,
  closingMs: 60 * 60_000,
  retryMs: 250,
  heartbeatMs: 2000,
  deadNodeMs: 15_000,
  hungThreadMs: 60_000,
  checkpointMs: 60_000,
  retentionMs: 60 * 60_000,
};

/**
 * Opens the store in its own thread and joins the nodes that use it. Rejects with a `StoreError` that names the
 * cause: an unwritable directory, a database that is away, a newer store, the wrong sealing key.
 *
 * @example
 * const store = await startStoreThread({ dataDir: './data' });
 * await store.append({ type: 'session.start', session, user, source });
 */
export async function startStoreThread(options: StoreThreadOptions): Promise<StoreThread> {
  const timings = { ...DEFAULT_TIMINGS, ...options.timings };
  const signals = new EventEmitter().setMaxListeners(0);
  const eventsWanted = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
  let health: StoreHealth = { ok: true };
  let failedAt = 0;
  let probe: NodeJS.Timeout | undefined;
  let closing: Promise<void> | undefined;

  function onFailure(error: StoreError): void {
    if (!health.ok || closing) return;
    health = { ok: false, code: error.code, reason: error.message };
    failedAt = performance.now();
    scheduleProbe(error.message);
    signals.emit('health', health);
  }

  /** The proof of recovery is an event that gets through, and it leaves a record of the outage. */
  function scheduleProbe(reason: string): void {
    if (closing) return;
    probe = setTimeout(() => {
      queue.add({ type: 'store.recover', outageMs: performance.now() - failedAt, reason }, false).then(
        () => signals.emit('health', (health = { ok: true })),
        () => scheduleProbe(reason),
      );
    }, timings.retryMs);
  }

  const link = new ThreadLink(
    { ...options, timings, eventsWanted },
    { onSignal: (name, values) => signals.emit(name, ...values), onHeartbeat: (error) => error && onFailure(error) },
  );
  const { node, engine, head, methods } = await link.start();
  const looseEnds = new LooseEnds();
  const queue = new AppendQueue(
    {
      commit: (drafts, retryAfter) => link.call('audit', 'append', [drafts, retryAfter]) as Promise<number[]>,
      onCommit(drafts, seconds) {
        signals.emit('commit', { events: drafts.length, seconds });
        const over = looseEnds.committed(drafts);
        // If this never succeeds, they are closed out with the node.
        if (over.length > 0) closeOut(over).catch(() => {});
      },
      onDoubt: (draft) => looseEnds.doubt(draft),
      onFailure,
    },
    timings,
    head,
  );

  const groups = Object.entries(methods).map(([group, names]) => [
    group,
    Object.fromEntries(names.map((name) => [name, (...values: unknown[]) => link.call(group, name, values)])),
  ]);
  const remote = Object.fromEntries(groups) as Store;

  /** Like closing events, this is tried until the store is back. Those still queued go first, or they would double. */
  async function closeOut(ids: readonly string[]): Promise<void> {
    const deadline = performance.now() + timings.closingMs;
    await queue.settled();
    looseEnds.forget(ids);
    for (;;) {
      try {
        return await remote.sessions.closeOut(ids);
      } catch (error) {
        if (closing || performance.now() > deadline) throw error;
        await pause(timings.retryMs);
      }
    }
  }

  return {
    ...remote,
    node,
    engine,
    sessions: { ...remote.sessions, closeOut },
    get health() {
      return health;
    },
    get queueDepth() {
      return queue.depth;
    },
    append: (event) => queue.add(event, false),
    appendClosing: (event) =>
      queue.add(event, !closing).then(
        () => true,
        (error: Error) => {
          signals.emit('warning', `The audit event ${event.type} was lost. ${error.message}`);
          return false;
        },
      ),
    openRecordingPort: () => link.openRecordingPort(),
    on(name: string, listener: (...values: never) => void) {
      const untyped = listener as (...values: unknown[]) => void;
      if (name === 'events') Atomics.store(eventsWanted, 0, 1);
      signals.on(name, untyped);
      return () => void signals.off(name, untyped);
    },
    close() {
      clearTimeout(probe);
      return (closing ??= queue.flush(timings.appendMs).then(() => link.close()));
    },
  };
}
