import { setImmediate as breathe } from 'node:timers/promises';
import { EMPTY_RECORDING_DIGEST, extendRecordingDigest } from '@sallyport/audit';
import { sql } from 'kysely';
import type { Journal, Transaction } from '../journal/journal.ts';
import { withinBudget } from '../database/paging.ts';
import type { Db } from '../database/schema.ts';
import type { RecordingChunk } from '../recording-records.ts';
import type { KeyKeeper } from './keys.ts';

/** Each may be alone on its page. */
const CHUNKS_PER_DELETE = 32;
/** What one transaction removes. SQLite writes zeros over it, and those pass through its log even on a full disk. */
export const BYTES_PER_REMOVAL = 384 * 1024;

export async function writeChunks(
  journal: Journal,
  keeper: KeyKeeper,
  chunks: readonly RecordingChunk[],
): Promise<void> {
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
  const keys = await keeper.prepare(chunks);
  const putKeys = keys.length > 0 ? (transaction: Transaction) => keeper.put(transaction, keys) : undefined;
  await journal.transactAlongside(async (writer) => {
    await journal.chunks.write(writer, rows);
    await writer.putAll('transcripts', transcripts);
  }, putKeys);
}

/** The digest of the chunks before `end`, or before the first that is missing. It goes on from `start`. */
export async function digestChunks(
  journal: Journal,
  db: Db,
  recording: string,
  end: number,
  start: { digest: string; chunks: number } = { digest: EMPTY_RECORDING_DIGEST, chunks: 0 },
): Promise<{ digest: string; chunks: number }> {
  const result = { ...start };
  for (; result.chunks < end; await breathe()) {
    const page = await journal.chunks.read(db, recording, result.chunks, end);
    if (page.length === 0) break;
    for (const { index, data } of page) {
      if (index !== result.chunks) return result;
      result.digest = extendRecordingDigest(result.digest, data);
      result.chunks++;
    }
  }
  return result;
}

/** Removes the first few rows that a recording has in a table, and gives whether there are more. */
async function deleteSome(
  { db, rows }: Transaction,
  table: 'chunks' | 'transcripts',
  recording: string,
): Promise<boolean> {
  const size =
    table === 'chunks' ? sql<number>`octet_length(data)` : sql<number>`octet_length(text) + octet_length(moments)`;
  const first = db
    .selectFrom(table)
    .where('recording', '=', recording)
    .orderBy('index')
    .limit(CHUNKS_PER_DELETE + 1);
  const sizes = await first.select(['index', size.as('size')]).execute();
  const going = withinBudget(sizes.slice(0, CHUNKS_PER_DELETE), BYTES_PER_REMOVAL);
  const last = going.at(-1)?.index;
  if (last !== undefined) {
    await rows.remove(table, (where) => where('recording', '=', recording).and('index', '<=', last));
  }
  if (going.length === sizes.length) rows.emptied(table, recording);
  return going.length < sizes.length;
}

/** In small transactions, since a recording may be very large. */
export async function deleteRows(journal: Journal, table: 'chunks' | 'transcripts', recording: string): Promise<void> {
  while (await journal.transact((transaction) => deleteSome(transaction, table, recording))) await breathe();
}
