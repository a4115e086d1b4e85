// What a recording takes in the store: counted when it is written, and given back to its user when it is removed.
// Chunks that move to the archive leave their user's share then, and the quota only when they are removed.
import { sql } from 'kysely';
import type { Transaction } from '../journal/journal.ts';
import { keyText, type ActivityRow } from '../database/schema.ts';
import type { ChunkSpan } from '../journal/chunk-store.ts';
import type { RecordingChunk } from '../recording-records.ts';
import { PLACES_PER_CHUNK } from './text-index/pieces.ts';

/** What a chunk's rows take beside their data. */
const CHUNK_OVERHEAD_BYTES = 200;
/** A newline in the text, and a comma in the list of moments. */
const LINE_OVERHEAD_BYTES = 2;
const DAY_MS = 24 * 60 * 60_000;

export function storedBytesOf({ data, lines }: RecordingChunk): number {
  let bytes = CHUNK_OVERHEAD_BYTES + data.length;
  for (const { text, atMs } of lines) bytes += Buffer.byteLength(text) + String(atMs).length + LINE_OVERHEAD_BYTES;
  return bytes;
}

const chunkBytesOf = ({ bytes, count }: ChunkSpan): number => bytes + count * CHUNK_OVERHEAD_BYTES;

async function textBytes({ db }: Transaction, recording: string, span: ChunkSpan): Promise<number> {
  const { rows } = await sql<{ bytes: number | null }>`select cast(sum(bytes) as bigint) as bytes from (
      select octet_length(text) + octet_length(moments) as bytes from transcripts
        where recording = ${recording} and "index" between ${span.firstIndex} and ${span.lastIndex}
      union all
      select bytes from texts where recording = ${recording}
        and place >= ${span.firstIndex * PLACES_PER_CHUNK} and place < ${(span.lastIndex + 1) * PLACES_PER_CHUNK}
    ) as text`.execute(db);
  return rows[0]!.bytes ?? 0;
}

/** Takes a recording off its user's usage, on those of its days that are not forgotten. */
export async function creditRecording(transaction: Transaction, recording: ActivityRow, id: string): Promise<void> {
  const { db, rows } = transaction;
  const ofUser = db
    .selectFrom('usage')
    .selectAll()
    .where('account', '=', keyText(`user:${recording.user}`));
  for (const usage of await ofUser.where('recorded', '>', 0).execute()) {
    const fromMs = Date.parse(usage.day) - Date.parse(recording.startedAt);
    // It is not a number if either row is damaged.
    if (!(fromMs > -DAY_MS)) continue;
    const span = await transaction.chunks.measure(db, id, fromMs, fromMs + DAY_MS);
    if (!span) continue;
    const credit = Math.min(usage.recorded, chunkBytesOf(span) + (await textBytes(transaction, id, span)));
    const freed = Math.max(0, credit - (span.archived ? chunkBytesOf(span.archived) : 0));
    await rows.update('usage', usage, { bytes: usage.bytes - freed, recorded: usage.recorded - credit });
  }
}

/**
 * Takes chunks that move to the archive off their user's share. Nodes save their charges seconds later, so the figure
 * may be below zero until then.
 */
export async function creditArchived(
  { db, rows }: Transaction,
  recording: ActivityRow,
  days: readonly (ChunkSpan & { fromMs: number })[],
): Promise<void> {
  const account = keyText(`user:${recording.user}`);
  const ofUser = db.selectFrom('usage').selectAll().where('account', '=', account);
  for (const span of days) {
    const dayBegan = Date.parse(recording.startedAt) + span.fromMs;
    const day = new Date(dayBegan).toISOString().slice(0, 10);
    const usage = await ofUser.where('day', '=', day).executeTakeFirst();
    const isForgotten = !usage && dayBegan < Date.now() - 2 * DAY_MS;
    if (isForgotten) continue;
    await rows.put('usage', { account, day, recorded: 0, ...usage, bytes: (usage?.bytes ?? 0) - chunkBytesOf(span) });
  }
}
