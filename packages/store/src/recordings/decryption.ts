import { RecordingCipher, isEncrypted } from '@sallyport/audit';
import { StoreError } from '../errors.ts';
import type { Journal } from '../journal/journal.ts';
import type { StoredChunk } from '../recording-records.ts';
import type { KeyKeeper } from './keys.ts';

/** The same chunks in format 1. Those that are stored in that format stay as they are. */
export async function decrypted(
  journal: Journal,
  keeper: KeyKeeper,
  id: string,
  chunks: StoredChunk[],
): Promise<StoredChunk[]> {
  if (!chunks.some(({ data }) => isEncrypted(data))) return chunks;
  const key = (await keeper.read(journal.read, [id])).get(id)?.chunks;
  if (!key) throw new StoreError('CONFLICT', `The store has no key for the recording ${id}`);
  const cipher = new RecordingCipher(id, key);
  return chunks.map((chunk) =>
    isEncrypted(chunk.data) ? { ...chunk, data: cipher.decrypt(chunk.index, chunk.data) } : chunk,
  );
}
