import { EventEmitter } from 'node:events';
import { setTimeout as pause } from 'node:timers/promises';
import { draftEvent, type Draft, type NewEvent } from '@sallyport/audit';
import { StoreError, type Store } from '@sallyport/store';
import { sizeOf } from './consumers.ts';
import { AppendQueue } from './append-queue.ts';
import { ArchiveThread } from './archive-thread.ts';
import { UnclosedSessions } from './unclosed-sessions.ts';
import { COMMIT_SIGNALS } from './protocol.ts';
import { Reader } from './reader.ts';
import type { RoomReport } from './room.ts';
import { ThreadRunner } from './thread-runner.ts';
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
  readerIdleMs: 60_000,
};

type Gap = NewEvent<'audit.gap'> & { count: number };
type Call = (group: string, method: string, values: unknown[]) => Promise<unknown>;

function storeOver(methods: Record<string, string[]>, call: Call): Store {
  const groups = Object.entries(methods).map(([group, names]) => [
    group,
    Object.fromEntries(names.map((name) => [name, (...values: unknown[]) => call(group, name, values)])),
  ]);
  return Object.fromEntries(groups) as Store;
}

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
  const commitsWanted = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
  let health: StoreHealth = { ok: true };
  let failedAt = 0;
  let probe: NodeJS.Timeout | undefined;
  let closing: Promise<void> | undefined;
  /** What was lost, and has yet to be written down. */
  let gap: Gap | undefined;
  let level!: RoomReport;
  /** The bytes of each user's file events since they were stopped. */
  const excess = new Map<string, number>();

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
      if (level.state === 'full') return scheduleProbe(reason);
      queue.add({ type: 'store.recover', outageMs: performance.now() - failedAt, reason }, false).then(
        () => signals.emit('health', (health = { ok: true })),
        () => scheduleProbe(reason),
      );
    }, timings.retryMs);
  }

  /** What room is left then is for operators, whose events do not wait for the store's health. */
  function checkRoom(): void {
    if (level.state === 'full') onFailure(new StoreError('STORE_FULL', 'The store is full: no room is left for users'));
  }

  const data = { ...options, timings, commitsWanted };
  const onSignal = (name: string, values: unknown[]): boolean => signals.emit(name, ...values);
  const writer = new ThreadRunner(
    // Without the settings, the thread that commits cannot come to wait for the bucket.
    { ...data, role: 'writer', archive: undefined },
    { onSignal, onHeartbeat: (error) => error && onFailure(error) },
  );
  const early: NewEvent[] = [];
  signals.on('room', (report: RoomReport) => (level = report)).on('roomEvent', (event: NewEvent) => early.push(event));
  const unheard: string[] = [];
  signals.on('warning', (message: string) => unheard.push(message));
  const { node, engine, head, methods } = await writer.start();
  signals.removeAllListeners('warning');
  // The caller listens only once it has the store.
  setImmediate(() => unheard.forEach((message) => signals.emit('warning', message)));
  const reader = new Reader({ ...data, node }, onSignal);
  const archiver = options.archive && new ArchiveThread({ ...data, node }, onSignal);
  const unclosed = new UnclosedSessions();
  const queue = new AppendQueue(
    {
      commit: (drafts, retryAfter) => writer.call('audit', 'append', [drafts, retryAfter]) as Promise<number[]>,
      capacity: () => level.freeBytes / 2,
      onCommit(drafts, seconds) {
        signals.emit('commit', { events: drafts.length, seconds });
        const over = unclosed.committed(drafts);
        // If this never succeeds, they are closed out with the node.
        if (over.length > 0) closeOut(over).catch(() => {});
        writeGap();
      },
      onDoubt: (draft) => unclosed.doubt(draft),
      onFailure,
    },
    timings,
    head,
  );

  const direct = storeOver(methods, (...call) => writer.call(...call));
  const remote = storeOver(methods, (group, name, values) =>
    (group === 'archive' && archiver ? archiver : Reader.takes(group, name) ? reader : writer).call(
      group,
      name,
      values,
    ),
  );

  async function appendClosing(event: NewEvent): Promise<boolean> {
    const time = new Date().toISOString();
    try {
      await queue.add(event, !writer.isClosed);
      return true;
    } catch (error) {
      const { message } = error as Error;
      if (!gap) signals.emit('warning', `The audit event ${event.type} was lost, and more may be. ${message}`);
      const { count, since } = event.type === 'audit.gap' ? event : {};
      gap ??= { type: 'audit.gap', missing: 'events', reason: message, count: 0 };
      gap.count += count ?? 1;
      gap.since = [gap.since ?? time, since ?? time].sort()[0];
      unclosed.lose(event as Draft);
      return false;
    }
  }

  const limitOn: StoreThread['limitOn'] = (user, what) => {
    const own = queue.isFlooding(user) ? 'queue' : level.limits.get(`user:${user}`);
    if (own && (own !== 'quota' || what === 'recording')) return own;
    return what === 'connection' ? level.limits.get(`listeners:${user}`) : undefined;
  };

  function writeGap(): void {
    const lost = gap;
    gap = undefined;
    if (lost) void appendClosing(lost);
  }

  const on: StoreThread['on'] = (name: string, listener: (...values: never) => void) => {
    const untyped = listener as (...values: unknown[]) => void;
    if (COMMIT_SIGNALS.some((one) => one === name)) Atomics.store(commitsWanted, 0, 1);
    signals.on(name, untyped);
    return () => void signals.off(name, untyped);
  };

  signals.removeAllListeners('roomEvent').on('roomEvent', appendClosing).on('room', checkRoom);
  for (const event of early) void appendClosing(event);
  checkRoom();

  /** Like closing events, this is tried until the store is back. Those still queued go first, or they would double. */
  async function closeOut(ids: readonly string[]): Promise<void> {
    const deadline = performance.now() + timings.closingMs;
    await queue.settled();
    unclosed.forget(ids);
    queue.release(ids);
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
    appendClosing,
    get level() {
      return level;
    },
    limitOn,
    hasGraceFor(event) {
      if (!limitOn(event.user, 'anything')) {
        excess.delete(event.user);
        return true;
      }
      const bytes = (excess.get(event.user) ?? 0) + sizeOf(draftEvent(event));
      if (bytes > queue.floodBytes) return false;
      excess.set(event.user, bytes);
      return true;
    },
    direct: { ...direct, node, engine, on: on as Store['on'] },
    openRecordingPort: () => writer.openRecordingPort(),
    on,
    close() {
      clearTimeout(probe);
      return (closing ??= (async () => {
        writeGap();
        await reader.close();
        await queue.flush(timings.appendMs);
        await writer.close(gap === undefined);
        await archiver?.close();
      })());
    },
  };
}
