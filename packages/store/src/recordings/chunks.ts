import { setImmediate as breathe } from 'node:timers/promises';
import { EMPTY_RECORDING_DIGEST, extendRecordingDigest } from '@sallyport/audit';
import type { Journal, Transaction } from '../journal/journal.ts';
import type { Db } from '../database/schema.ts';
import type { RecordingChunk } from '../recording-records.ts';
import type { KeyKeeper } from './keys.ts';
import type { SearchIndex } from './search-index.ts';

export async function writeChunks(
  journal: Journal,
  keeper: KeyKeeper,
  search: SearchIndex,
  chunks: readonly RecordingChunk[],
): Promise<void> {
  const rows = chunks.map(({ recording, index, startMs, endMs, data }) => ({
    recording,
    index,
    startMs: Math.round(startMs),
    endMs: Math.round(endMs),
    data,
  }));
  const writeText = await search.prepare(chunks);
  const keys = await keeper.prepare(chunks);
  const putKeys = keys.length > 0 ? (transaction: Transaction) => keeper.put(transaction, keys) : undefined;
  await journal.transactAlongside(async (writer) => {
    await journal.chunks.write(writer, rows);
    await writeText(writer);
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
