// A recording gets its row in `archives` before its first byte is sent, and loses it after its last version is gone.
// So the rows name all that a killed node may have left in the bucket, and nothing without a row is ever removed.
import { inSlices, type Db, type Tables } from '../database/schema.ts';
import type { LastChunk } from '../journal/chunk-store.ts';
import type { Journal } from '../journal/journal.ts';

export type Row = Tables['archives'];

export function readRow(db: Db, recording: string): Promise<Row | undefined> {
  return db.selectFrom('archives').selectAll().where('recording', '=', recording).executeTakeFirst();
}

/** Only a node can make it, so that no edit of a row has the gateway remove chunks, or a version from the bucket. */
export function proofOf({ keys }: Journal, { recording, state, hash, version, chunks }: Row): string {
  return String(keys.digestOf('archives', { recording, state, hash, version, chunks }));
}

/** The last chunk in the object of each of these recordings that is read from the bucket. */
export async function lastArchived(db: Db, recordings: readonly string[]): Promise<Map<string, LastChunk>> {
  const found = new Map<string, LastChunk>();
  for (const slice of inSlices(recordings)) {
    const rows = await db
      .selectFrom('archives')
      .select(['recording', 'url', 'version', 'bytes', 'archivedAt', 'lockedUntil', 'chunks', 'endMs'])
      .where('recording', 'in', slice)
      .where('state', '=', 'stored')
      .execute();
    for (const { recording, url, version, bytes, archivedAt, lockedUntil, chunks, endMs } of rows) {
      const archive = { url, version, bytes, archivedAt: archivedAt!, lockedUntil };
      found.set(recording, { index: chunks - 1, endMs, archive });
    }
  }
  return found;
}

/** Has the object of a recording that is off the lists removed, by the next node that comes to it. */
export async function planObjectRemoval(journal: Journal, recording: string): Promise<void> {
  if (!(await readRow(journal.read, recording))) return;
  await journal.transact(async ({ db, rows }) => {
    const row = await readRow(db, recording);
    if (!row || row.state === 'removed') return;
    // A node that is uploading keeps its lease: what it sends must have arrived before it can be removed.
    const dueAt = row.node === null ? Date.now() : row.dueAt;
    const removed: Row = { ...row, state: 'removed', segments: '[]', days: '[]', dueAt, attempts: 0, error: null };
    await rows.update('archives', row, { ...removed, proof: proofOf(journal, removed) });
  });
}
