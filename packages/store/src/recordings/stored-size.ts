// What a recording takes in the store: counted when it is written, and given back to its user when it is removed.
import { sql } from 'kysely';
import type { Transaction } from '../journal/journal.ts';
import { keyText, type ActivityRow } from '../database/schema.ts';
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

/** Of the chunks that ended in the day that begins `fromMs` into the recording. */
async function storedBytes({ db, chunks }: Transaction, recording: string, fromMs: number): Promise<number> {
  const span = await chunks.measure(db, recording, fromMs, fromMs + DAY_MS);
  if (!span) return 0;
  const { rows } = await sql<{ bytes: number | null }>`select cast(sum(bytes) as bigint) as bytes from (
      select octet_length(text) + octet_length(moments) as bytes from transcripts
        where recording = ${recording} and "index" between ${span.firstIndex} and ${span.lastIndex}
      union all
      select bytes from texts where recording = ${recording}
        and place >= ${span.firstIndex * PLACES_PER_CHUNK} and place < ${(span.lastIndex + 1) * PLACES_PER_CHUNK}
    ) as text`.execute(db);
  return span.bytes + span.count * CHUNK_OVERHEAD_BYTES + (rows[0]!.bytes ?? 0);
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
    const credit = Math.min(usage.recorded, await storedBytes(transaction, id, fromMs));
    if (credit > 0)
      await rows.update('usage', usage, { bytes: usage.bytes - credit, recorded: usage.recorded - credit });
  }
}
