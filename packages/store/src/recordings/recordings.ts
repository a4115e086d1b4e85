import { setImmediate as breathe } from 'node:timers/promises';
import { slotOf } from '../activities/rows.ts';
import { readActivity, selectActivities } from '../activities/query.ts';
import type { Journal } from '../journal/journal.ts';
import { limitOf, pageBy } from '../database/paging.ts';
import type { ActivityRow } from '../database/schema.ts';
import type { Recording, StoredChunk } from '../recording-records.ts';
import type { ActivityQuery, Page } from '../records.ts';
import type { Store } from '../store.ts';
import { writeChunks } from './chunks.ts';
import { decrypted, storedPage } from './decryption.ts';
import type { KeyKeeper } from './keys.ts';
import { selectRecording } from './recording-query.ts';
import { deleteRecording } from './removal.ts';
import { PhraseSearch } from './search.ts';

const RECORDINGS_PER_STEP = 100;

function toRecording(row: ActivityRow, last: Pick<StoredChunk, 'index' | 'endMs'> | undefined): Recording {
  const { activity, details } = readActivity(row);
  const { bytesIn: _in, bytesOut: _out, ...common } = activity;
  const told = details as Partial<Recording>;
  const interrupted = activity.reason === 'interrupted';
  const stored = (last?.index ?? -1) + 1;
  return {
    id: String(details.recording),
    ...common,
    channel: told.channel!,
    kind: told.kind ?? null,
    command: told.command ?? null,
    grant: told.grant ?? null,
    agent: told.agent ?? null,
    terminal: told.terminal ?? false,
    term: told.term ?? null,
    cols: told.cols ?? null,
    rows: told.rows ?? null,
    // The end of an interrupted one counts only the chunks that were found then. The table's digests vouch for the rest.
    chunks: interrupted ? Math.max(told.chunks ?? 0, stored) : (told.chunks ?? stored),
    durationMs: told.durationMs ?? last?.endMs ?? 0,
    bytes: told.bytes ?? null,
    digest: told.digest ?? null,
    interrupted,
    cut: row.cut === 1,
  };
}

async function toRecordings({ chunks, read }: Journal, rows: ActivityRow[]): Promise<Recording[]> {
  const ids = rows.map(({ slot }) => String(slot).slice(slotOf('recording', '').length));
  const last = await chunks.last(read, ids);
  return rows.map((row, at) => toRecording(row, last.get(ids[at]!)));
}

async function getRecording(journal: Journal, id: string): Promise<Recording | undefined> {
  const row = await selectRecording(journal.read, id).executeTakeFirst();
  return row && (await toRecordings(journal, [row]))[0];
}

function pageOfRows(journal: Journal, query: ActivityQuery): Promise<Page<ActivityRow>> {
  return pageBy(selectActivities(journal.read, ['recording'], query), 'seq', 'number', query);
}

async function search(journal: Journal, query: ActivityQuery, phrase: string): Promise<Page<Recording>> {
  const limit = limitOf(query);
  const searcher = new PhraseSearch(journal.read, phrase);
  const items: Recording[] = [];
  let lastSeq = 0;
  for (let cursor = query.cursor; ; await breathe()) {
    const page = await pageOfRows(journal, { ...query, cursor, limit: RECORDINGS_PER_STEP });
    const candidates = (await toRecordings(journal, page.items)).map((one, at) => ({
      seq: page.items[at]!.seq,
      ...one,
    }));
    const hits = await searcher.run(candidates);
    for (const { seq, ...recording } of candidates.filter(({ id }) => hits.has(id))) {
      if (items.length === limit) return { items, next: String(lastSeq) };
      items.push({ ...recording, hits: hits.get(recording.id) });
      lastSeq = seq;
    }
    if (page.next === null) return { items, next: null };
    cursor = page.next;
  }
}

export function recordings(journal: Journal, keeper: KeyKeeper): Store['recordings'] {
  return {
    get: (id) => getRecording(journal, id),
    async list(query = {}) {
      if (query.q) return search(journal, query, query.q);
      const { items, next } = await pageOfRows(journal, query);
      return { items: await toRecordings(journal, items), next };
    },
    async chunks(id, from) {
      const recording = await getRecording(journal, id);
      if (!recording) return [];
      return decrypted(journal, keeper, id, () => storedPage(journal, id, from, recording.chunks));
    },
    tail: (id, end, key) => decrypted(journal, keeper, id, () => journal.chunks.tail(journal.read, id, end), key),
    write: (chunks) => writeChunks(journal, keeper, chunks),
    delete: (id, actor, reason) => deleteRecording(journal, id, actor, reason),
  };
}
