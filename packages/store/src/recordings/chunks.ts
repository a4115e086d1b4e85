import { setImmediate as breathe } from 'node:timers/promises';
import { EMPTY_RECORDING_DIGEST, extendRecordingDigest } from '@sallyport/audit';
import { sql } from 'kysely';
import type { Database } from '../database/database.ts';
import { withinBudget } from '../database/paging.ts';
import { inSlices, type Db } from '../database/schema.ts';
import type { RecordingChunk, StoredChunk } from '../records.ts';

const CHUNKS_PER_READ = 256;
const BYTES_PER_READ = 4 * 1024 * 1024;
const CHUNKS_PER_DELETE = 64;

export async function writeChunks(database: Database, chunks: readonly RecordingChunk[]): Promise<void> {
  const rows = chunks.map(({ recording, index, startMs, endMs, data }) => ({
    recording,
    index,
    startMs: Math.round(startMs),
    endMs: Math.round(endMs),
    data,
  }));
  const transcripts = chunks
    .filter(({ lines }) => lines.length > 0)
    .map(({ recording, index, lines }) => ({
      recording,
      index,
      moments: JSON.stringify(lines.map((line) => line.atMs)),
      text: lines.map((line) => line.text.replaceAll('\n', ' ')).join('\n'),
    }));
  const once = sql`on conflict do nothing`;
  await database.writeAlongside(async (db) => {
    for (const slice of inSlices(rows)) await db.insertInto('chunks').values(slice).modifyEnd(once).execute();
    for (const slice of inSlices(transcripts))
      await db.insertInto('transcripts').values(slice).modifyEnd(once).execute();
  });
}

/** The first few of the chunks from index `from` up to, but not including, `end`. */
export async function readChunks(db: Db, recording: string, from: number, end: number): Promise<StoredChunk[]> {
  const rest = db.selectFrom('chunks').where('recording', '=', recording).where('index', '>=', from).orderBy('index');
  const sizes = await rest
    .select(['index', sql<number>`octet_length(data)`.as('size')])
    .limit(CHUNKS_PER_READ)
    .execute();
  const last = withinBudget(sizes, BYTES_PER_READ).findLast(({ index }) => index < end);
  return last ? rest.select(['index', 'startMs', 'endMs', 'data']).where('index', '<=', last.index).execute() : [];
}

/** The digest of the chunks before `end`, or before the first that is missing. */
export async function digestChunks(
  db: Db,
  recording: string,
  end: number,
): Promise<{ digest: string; chunks: number }> {
  const result = { digest: EMPTY_RECORDING_DIGEST, chunks: 0 };
  for (; result.chunks < end; await breathe()) {
    const page = await readChunks(db, recording, result.chunks, end);
    if (page.length === 0) break;
    for (const { index, data } of page) {
      if (index !== result.chunks) return result;
      result.digest = extendRecordingDigest(result.digest, data);
      result.chunks++;
    }
  }
  return result;
}

/** In small transactions, since a recording may be very large. */
export async function deleteChunks(database: Database, recording: string): Promise<void> {
  for (; ; await breathe()) {
    const remaining = database.read.selectFrom('chunks').select('index').where('recording', '=', recording);
    const first = await remaining.orderBy('index').limit(1).executeTakeFirst();
    if (!first) return;
    const end = first.index + CHUNKS_PER_DELETE;
    await database.writeAlongside(async (db) => {
      for (const table of ['transcripts', 'chunks'] as const) {
        await db.deleteFrom(table).where('recording', '=', recording).where('index', '<', end).execute();
      }
    });
  }
}
