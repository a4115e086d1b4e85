// What the store thread does unasked: heartbeats, closing out dead nodes, watching the room, checkpoints and retention.
import type { Store } from '@sallyport/store';
import { dayOf } from './consumers.ts';
import { failureOf, type Failure, type ThreadData } from './protocol.ts';

const DAY_MS = 24 * 60 * 60_000;
/** Retention first runs this long after the start at most, so that a node that is often restarted still prunes. */
const FIRST_RETENTION_MS = 60_000;
/** A wall clock that gains this much between two runs of retention has jumped. */
const CLOCK_JUMP_MS = 60 * 60_000;

export interface UpkeepListener {
  onHeartbeat(failure: Failure | undefined): void;
  onWarning(message: string): void;
  refreshRoom(): Promise<void>;
}

/** Runs a task again and again, with a pause after each run. Gives the function that stops it. */
function every(firstMs: number, pauseMs: number, task: () => Promise<void>): () => void {
  let stopped = false;
  let timer = setTimeout(async function run() {
    await task();
    if (!stopped) timer = setTimeout(run, pauseMs);
  }, firstMs);
  return () => {
    stopped = true;
    clearTimeout(timer);
  };
}

function daysAgo(days: number | undefined): string | undefined {
  return days ? new Date(Math.max(0, Date.now() - days * DAY_MS)).toISOString() : undefined;
}

/** Gives a function that says whether to prune now. A wrong date would erase the audit, so a jump must last a day. */
function watchClock(onJump: () => void): () => boolean {
  let lead = Date.now() - performance.now();
  let trustedFrom = 0;
  return () => {
    const [before, now] = [lead, performance.now()];
    lead = Date.now() - now;
    if (lead - before > CLOCK_JUMP_MS) {
      trustedFrom = now + DAY_MS;
      onJump();
    }
    return now >= trustedFrom;
  };
}

async function signIfNeeded(store: Store): Promise<void> {
  const [last] = (await store.audit.list({ order: 'desc', limit: 1 })).items;
  if (last?.type !== 'audit.checkpoint') await store.audit.checkpoint('periodic');
}

async function prune(store: Store, limits: Parameters<Store['audit']['prune']>[0]): Promise<void> {
  await store.audit.prune(limits);
  // What is gone counts against no one, even while the room is low.
  if (limits.eventsBefore) await store.room.forget(dayOf(Date.parse(limits.eventsBefore)));
}

export function startUpkeep(
  store: Store,
  { timings, retention = {} }: ThreadData,
  listener: UpkeepListener,
): () => void {
  let reachable = true;
  /** While heartbeats fail, the health says it all. */
  const warning = (what: string) => (error: unknown) => {
    if (reachable) listener.onWarning(`${what} failed. ${failureOf(error).message}`);
  };
  const mayPrune = watchClock(() => listener.onWarning('The clock jumped forward, so retention waits for a day.'));
  const stops = [
    every(timings.heartbeatMs, timings.heartbeatMs, async () => {
      const failure = await store.nodes.heartbeat().then(() => undefined, failureOf);
      reachable = failure === undefined;
      listener.onHeartbeat(failure);
    }),
    every(timings.heartbeatMs, timings.heartbeatMs, async () => {
      await store.nodes.reap(timings.deadNodeMs).catch(warning('Looking for dead nodes'));
    }),
    every(timings.heartbeatMs, timings.heartbeatMs, () => listener.refreshRoom().catch(warning('Measuring the room'))),
    every(timings.checkpointMs, timings.checkpointMs, () => signIfNeeded(store).catch(warning('Signing a checkpoint'))),
    every(Math.min(FIRST_RETENTION_MS, timings.retentionMs), timings.retentionMs, async () => {
      await store.encryption.rewrap().catch(warning('Moving the keys of recordings to the new sealing key'));
      const limits = { eventsBefore: daysAgo(retention.eventDays), recordingsBefore: daysAgo(retention.recordingDays) };
      if ((retention.eventDays || retention.recordingDays) && !mayPrune()) return;
      await prune(store, limits).catch(warning('Retention'));
    }),
  ];
  return () => stops.forEach((stop) => stop());
}
