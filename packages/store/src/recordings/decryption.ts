import { RecordingCipher, isEncrypted } from '@sallyport/audit';
import { StoreError } from '../errors.ts';
import type { Journal } from '../journal/journal.ts';
import { hasNeverHadKey } from '../journal/table-check.ts';
import type { StoredChunk } from '../recording-records.ts';
import { parseConversion } from './digest-check.ts';
import type { KeyEntry, KeyKeeper } from './keys.ts';
import { selectRecording } from './recording-query.ts';

function damaged(id: string, what: string): StoreError {
  return new StoreError('STORE_DAMAGED', `The recording ${id} was changed: ${what}. Run "sallyport audit verify".`);
}

export function offlineOnly(id: string): StoreError {
  const save = `sallyport recordings export ${id} --encrypted --output FILE`;
  const play = 'sallyport recordings play FILE --identity KEY_FILE';
  const advice = `Save it with "${save}", then run "${play}" where that key is.`;
  return new StoreError('CONFLICT', `Only an offline key opens the recording ${id}. ${advice}`);
}

/** The index of the first chunk that may be plain. */
function plainFrom(entry: KeyEntry | undefined): number {
  return entry ? parseConversion(entry.conversion).chunks || Infinity : 0;
}

/** The chunks as they are stored, from index `from` up to `end`. It rejects rather than leave one out. */
export async function storedPage(journal: Journal, id: string, from: number, end: number): Promise<StoredChunk[]> {
  if (from >= end) return [];
  const page = await journal.chunks.read(journal.read, id, from, end);
  if (page.length > 0 && page.every(({ index }, at) => index === from + at)) return page;
  if (await selectRecording(journal.read, id).executeTakeFirst()) throw damaged(id, 'a chunk is missing');
  throw new StoreError('CONFLICT', `The recording ${id} was deleted while it was being read`);
}

/** A page of chunks in format 1. A damaged recording of an earlier release gives what is left of it. */
export async function playablePage(
  journal: Journal,
  keeper: KeyKeeper,
  id: string,
  from: number,
  end: number,
): Promise<StoredChunk[]> {
  try {
    return await decrypted(journal, keeper, id, () => storedPage(journal, id, from, end));
  } catch (error) {
    if (!(error instanceof StoreError && error.code === 'STORE_DAMAGED')) throw error;
    if (!(await journal.database.snapshot((db) => hasNeverHadKey(db, journal, id)))) throw error;
    return journal.chunks.read(journal.read, id, from, end);
  }
}

async function decrypted(
  journal: Journal,
  keeper: KeyKeeper,
  id: string,
  read: () => Promise<StoredChunk[]>,
): Promise<StoredChunk[]> {
  // A key is stored with the first encrypted chunk, which may come between these reads.
  const before = await keeper.get(journal.read, id);
  const chunks = await read();
  const plain = chunks.find(({ data }) => !isEncrypted(data));
  if (plain && plain.index < plainFrom(before)) throw damaged(id, `chunk ${plain.index} is not encrypted`);
  // No key vouches for a plain chunk, and whoever planted it may have removed the key of an encrypted recording.
  if (plain?.index === plainFrom(before)) {
    const intact = await journal.database.snapshot((db) => journal.chunks.isIntact(db, id));
    if (!intact) throw damaged(id, 'its chunks are not those that were written');
  }
  if (!chunks.some(({ data }) => isEncrypted(data))) return chunks;
  const keys = before ?? (await keeper.get(journal.read, id));
  if (!keys) throw damaged(id, 'its key is missing');
  if (!keys.chunks) throw offlineOnly(id);
  const cipher = new RecordingCipher(id, keys.chunks);
  return chunks.map((chunk) => {
    try {
      return isEncrypted(chunk.data) ? { ...chunk, data: cipher.decrypt(chunk.index, chunk.data) } : chunk;
    } catch {
      throw damaged(id, `chunk ${chunk.index} does not open with its key`);
    }
  });
}
