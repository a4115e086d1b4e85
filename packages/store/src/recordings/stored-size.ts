// What a recording takes in the store: counted when it is written, and given back to its user when it is removed.
import { sql } from 'kysely';
import type { Transaction } from '../audit/journal.ts';
import { keyText, type ActivityRow, type Db } from '../database/schema.ts';
import type { RecordingChunk } from '../records.ts';

/** What a chunk's rows take beside their data. */
const CHUNK_OVERHEAD_BYTES = 200;
/** A newline in the text, and a comma in the list of moments. */
const LINE_OVERHEAD_BYTES = 2;
/** An event's time, found without parsing it: a damaged row must still be removable. */
const TIME = /"time":"([^"]*)"/;
const DAY_LENGTH = 'YYYY-MM-DD'.length;

export function storedBytesOf({ data, lines }: RecordingChunk): number {
  let bytes = CHUNK_OVERHEAD_BYTES + data.length;
  for (const { text, atMs } of lines) bytes += Buffer.byteLength(text) + String(atMs).length + LINE_OVERHEAD_BYTES;
  return bytes;
}

async function storedBytes(db: Db, recording: string): Promise<number> {
  const { rows } = await sql<{ bytes: number | null }>`select cast(sum(size) as bigint) as bytes from (
      select octet_length(data) + ${sql.lit(CHUNK_OVERHEAD_BYTES)} as size from chunks where recording = ${recording}
      union all
      select octet_length(text) + octet_length(moments) from transcripts where recording = ${recording}
    ) as sizes`.execute(db);
  return rows[0]!.bytes ?? 0;
}

/** Takes an ended recording off its user's usage, on those of its days that are not forgotten. */
export async function creditRecording({ db, rows }: Transaction, recording: ActivityRow, id: string): Promise<void> {
  const { user, startedAt, latest } = recording;
  const [, endedAt = startedAt] = TIME.exec(latest ?? '') ?? [];
  const days = await db
    .selectFrom('usage')
    .selectAll()
    .where('account', '=', keyText(`user:${user}`))
    .where((where) => where.between('day', startedAt.slice(0, DAY_LENGTH), endedAt.slice(0, DAY_LENGTH)))
    .where('recorded', '>', 0)
    .orderBy('day')
    .execute();
  let left = days.length > 0 ? await storedBytes(db, id) : 0;
  for (const day of days) {
    const credit = Math.min(left, day.recorded);
    if (credit > 0) await rows.update('usage', day, { bytes: day.bytes - credit, recorded: day.recorded - credit });
    left -= credit;
  }
}
