import { sql } from 'kysely';
import type { Journal } from '../journal/journal.ts';
import { withinBudget } from '../database/paging.ts';
import { rowStatement } from '../database/row-statement.ts';
import type { Db } from '../database/schema.ts';
import { areChunksIntact } from '../journal/table-check.ts';
import type { StoredChunk } from '../recording-records.ts';
import type { ChunkSpan, ChunkStore } from '../journal/chunk-store.ts';
import { deleteRows } from './row-removal.ts';

const CHUNKS_PER_READ = 256;
const BYTES_PER_READ = 4 * 1024 * 1024;

const LAST = sql`from chunks where recording = id order by "index" desc limit 1`;
const readLast = rowStatement<{ id: string }, { id: string; index: number; endMs: number }>(
  ['id'],
  (names, values) => sql`with wanted (${names}) as (${values})
    select id, (select "index" ${LAST}) as "index", (select "endMs" ${LAST}) as "endMs"
    from wanted where exists (select 1 ${LAST})`,
);

async function readChunks(db: Db, recording: string, from: number, end: number): Promise<StoredChunk[]> {
  const rest = db.selectFrom('chunks').where('recording', '=', recording).where('index', '>=', from).orderBy('index');
  const sizes = await rest
    .select(['index', sql<number>`octet_length(data)`.as('size')])
    .limit(CHUNKS_PER_READ)
    .execute();
  const last = withinBudget(sizes, BYTES_PER_READ).findLast(({ index }) => index < end);
  return last ? rest.select(['index', 'startMs', 'endMs', 'data']).where('index', '<=', last.index).execute() : [];
}

/** The table `chunks`. Backups, the copy to PostgreSQL, erasure and the digests of tables cover it like any other. */
export function databaseChunks(journal: Journal): ChunkStore {
  return {
    write: (rows, chunks) => rows.putAll('chunks', chunks),
    read: readChunks,
    async last(db, recordings) {
      const wanted = recordings.map((id) => ({ id }));
      return new Map((await readLast(db, wanted)).map((last) => [last.id, last]));
    },
    async measure(db, recording, fromMs, endMs) {
      const { rows } = await sql<ChunkSpan>`select min("index") as "firstIndex", max("index") as "lastIndex",
        count(*) as count, cast(sum(octet_length(data)) as bigint) as bytes
        from chunks where recording = ${recording} and "endMs" >= ${fromMs} and "endMs" < ${endMs}`.execute(db);
      return rows.find(({ count }) => count > 0);
    },
    isIntact: (db, recording) => areChunksIntact(db, journal, recording),
    delete: (recording) => deleteRows(journal, 'chunks', recording),
  };
}
