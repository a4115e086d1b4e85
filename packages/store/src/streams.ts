// Long reads, built from pages so that they work alike on a store in this thread and on one in another.
import {
  CSV_HEADER,
  ExportTally,
  csvLine,
  exportLine,
  jsonLine,
  type AuditEvent,
  type EventFilter,
} from '@sallyport/audit';
import { StoreError } from './errors.ts';
import type { Recording } from './recording-records.ts';
import type { Store } from './store.ts';

const PAGE_EVENTS = 500;
const FILTER_FIELDS = ['type', 'user', 'session', 'target', 'destination', 'path', 'actor', 'since', 'until'] as const;

function conditionsOf(filter: EventFilter): EventFilter {
  return Object.fromEntries(FILTER_FIELDS.filter((name) => filter[name]).map((name) => [name, filter[name]]));
}

async function* pagesOf(
  store: Store,
  filter: EventFilter,
  after: number,
  through: number,
): AsyncGenerator<AuditEvent[]> {
  for (let cursor: string | null = String(after); cursor !== null;) {
    const page = await store.audit.list({ ...filter, cursor, through, limit: PAGE_EVENTS });
    if (page.items.length > 0) yield page.items;
    cursor = page.next;
  }
}

/**
 * Streams the log in pieces of whole lines. JSON Lines close with a sealed checkpoint, for `verifyExport`.
 * A bad filter or a store that is away throws before the first piece.
 */
export async function* exportAudit(
  store: Store,
  filter: EventFilter = {},
  format: 'jsonl' | 'csv' = 'jsonl',
): AsyncGenerator<string, void> {
  const conditions = conditionsOf(filter);
  await store.audit.list({ ...conditions, through: 0 });
  if (format === 'csv') {
    const head = await store.audit.head();
    yield CSV_HEADER;
    for await (const events of pagesOf(store, conditions, 0, head)) yield events.map(csvLine).join('');
    return;
  }
  const checkpoint = await store.audit.checkpoint('export');
  const tally = new ExportTally();
  const whole = Object.keys(conditions).length === 0;
  let last = 0;
  /** Retention that overtakes the export must not look like tampering. */
  async function checkGapBefore(seq: number): Promise<void> {
    if (!whole || seq === last + 1) return;
    const [prune] = (await store.audit.list({ type: 'audit.prune', order: 'desc', limit: 1 })).items;
    if (prune?.type === 'audit.prune' && prune.through > last && (last > 0 || prune.seq > checkpoint.seq)) {
      throw new StoreError('CONFLICT', 'Retention removed events while they were being exported. Try again.');
    }
  }
  for await (const events of pagesOf(store, conditions, 0, checkpoint.seq - 1)) {
    await checkGapBefore(events[0]!.seq);
    for (const event of events) tally.add(event);
    last = events.at(-1)!.seq;
    yield events.map(jsonLine).join('');
  }
  await checkGapBefore(checkpoint.seq);
  tally.add(checkpoint);
  yield jsonLine(Object.assign(checkpoint, { seal: await store.audit.seal(tally.summary(conditions)) }));
}

/**
 * Gives the events after `after` (default: from now on) and then those that any node commits, in order and in
 * batches, until the signal aborts. Nothing queues for a slow reader. Throws when the store is away.
 * `reached` hears how far the reader has come, with the events that the filter left out.
 */
export async function* followAudit(
  store: Store,
  options: { filter?: EventFilter; after?: number; signal: AbortSignal; reached?(seq: number): void },
): AsyncGenerator<AuditEvent[], void> {
  const { signal } = options;
  let head = 0;
  let wake = (): void => {};
  const onAbort = (): void => wake();
  const stopListening = store.on('advance', (seq) => {
    head = Math.max(head, seq);
    wake();
  });
  signal.addEventListener('abort', onAbort);
  try {
    const start = await store.audit.head();
    head = Math.max(head, start);
    for (let after = options.after ?? start; !signal.aborted;) {
      const through = head;
      if (through <= after) {
        await new Promise<void>((resolve) => (wake = resolve));
        continue;
      }
      for await (const events of pagesOf(store, conditionsOf(options.filter ?? {}), after, through)) {
        if (signal.aborted) return;
        yield events;
      }
      after = through;
      options.reached?.(through);
    }
  } finally {
    stopListening();
    signal.removeEventListener('abort', onAbort);
  }
}

/**
 * The stored chunks of a recording, in order.
 *
 * @example
 * renderAsciicast(recording, readRecording(store, recording.id));
 */
export async function* readRecording(store: Pick<Store, 'recordings'>, id: string): AsyncGenerator<Uint8Array, void> {
  for (let from = 0; ;) {
    const chunks = await store.recordings.chunks(id, from);
    if (chunks.length === 0) return;
    for (const chunk of chunks) yield chunk.data;
    from = chunks.at(-1)!.index + 1;
  }
}

/** A recording for its offline keys, in whole lines. If it cannot be exported, that throws before the first line. */
export async function* exportRecording(
  { encryption }: Pick<Store, 'encryption'>,
  recording: Recording,
): AsyncGenerator<string, void> {
  const { id, chunks: end } = recording;
  const header = await encryption.exportHeader(recording);
  let page = await encryption.chunks(id, 0, end);
  yield header;
  for (; page.length > 0; page = await encryption.chunks(id, page.at(-1)!.index + 1, end)) {
    for (const { data } of page) yield exportLine(data);
  }
}
