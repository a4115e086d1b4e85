import { setImmediate as breathe } from 'node:timers/promises';
import { sql, type SelectQueryBuilder } from 'kysely';
import { slotOf } from '../activities/rows.ts';
import { readActivity, selectActivities, type ActivitySelect } from '../activities/query.ts';
import type { Journal } from '../journal/journal.ts';
import { limitOf, mapPage, pageBy } from '../database/paging.ts';
import type { ActivityRow, Db, Tables } from '../database/schema.ts';
import type { ActivityQuery, Page, Recording } from '../records.ts';
import type { Store } from '../store.ts';
import { readChunks, writeChunks } from './chunks.ts';
import { selectRecording } from './recording-query.ts';
import { deleteRecording } from './removal.ts';
import { PhraseSearch } from './search.ts';

const RECORDINGS_PER_STEP = 100;
const ID_START = sql.lit(slotOf('recording', '').length + 1);

type RecordingRow = ActivityRow & { lastIndex: number | null; lastMs: number | null };

function withLastChunk(select: ActivitySelect): SelectQueryBuilder<Tables, 'activities', RecordingRow> {
  const last = sql`from chunks where recording = substr(slot, ${ID_START}) order by "index" desc limit 1`;
  return select.select([
    sql<number | null>`(select "index" ${last})`.as('lastIndex'),
    sql<number | null>`(select "endMs" ${last})`.as('lastMs'),
  ]);
}

function toRecording(row: RecordingRow): Recording {
  const { activity, details } = readActivity(row);
  const { bytesIn: _in, bytesOut: _out, ...common } = activity;
  const told = details as Partial<Recording>;
  const interrupted = activity.reason === 'interrupted';
  const stored = (row.lastIndex ?? -1) + 1;
  return {
    id: String(details.recording),
    ...common,
    channel: told.channel!,
    kind: told.kind ?? null,
    command: told.command ?? null,
    terminal: told.terminal ?? false,
    term: told.term ?? null,
    cols: told.cols ?? null,
    rows: told.rows ?? null,
    // The end of an interrupted one counts only the chunks that were found then. The table's digests vouch for the rest.
    chunks: interrupted ? Math.max(told.chunks ?? 0, stored) : (told.chunks ?? stored),
    durationMs: told.durationMs ?? row.lastMs ?? 0,
    bytes: told.bytes ?? null,
    digest: told.digest ?? null,
    interrupted,
    cut: row.cut === 1,
  };
}

async function getRecording(db: Db, id: string): Promise<Recording | undefined> {
  const row = await withLastChunk(selectRecording(db, id)).executeTakeFirst();
  return row && toRecording(row);
}

function pageOfRows(db: Db, query: ActivityQuery): Promise<Page<RecordingRow>> {
  return pageBy(withLastChunk(selectActivities(db, ['recording'], query)), 'seq', 'number', query);
}

async function search(db: Db, query: ActivityQuery, phrase: string): Promise<Page<Recording>> {
  const limit = limitOf(query);
  const searcher = new PhraseSearch(db, phrase);
  const items: Recording[] = [];
  let lastSeq = 0;
  for (let cursor = query.cursor; ; await breathe()) {
    const page = await pageOfRows(db, { ...query, cursor, limit: RECORDINGS_PER_STEP });
    const candidates = page.items.map((row) => ({ seq: row.seq, ...toRecording(row) }));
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

export function recordings(journal: Journal): Store['recordings'] {
  const db = journal.read;
  return {
    get: (id) => getRecording(db, id),
    list: async (query = {}) =>
      query.q ? search(db, query, query.q) : mapPage(await pageOfRows(db, query), toRecording),
    async chunks(id, from) {
      const recording = await getRecording(db, id);
      return recording ? readChunks(db, id, from, recording.chunks) : [];
    },
    write: (chunks) => writeChunks(journal, chunks),
    delete: (id, actor, reason) => deleteRecording(journal, id, actor, reason),
  };
}
