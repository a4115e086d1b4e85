// Holds the rows of each table against their digests, and the digests against the head of the chain.
import type { Journal } from './journal.ts';
import type { Db } from '../database/schema.ts';
import { isStoredAsRead, keyOf, scanTable, sizeOf, type Key } from '../database/table-scan.ts';
import { DIGESTED_TABLES, partOf, type DigestedTable } from '../integrity/coverage.ts';
import { addDigests, type DigestKeys } from '../integrity/digest-keys.ts';

/** A snapshot keeps SQLite from reusing its log, so one ends with the part in which it passes either limit. */
const PARTS_PER_SNAPSHOT = 256;
const BYTES_PER_SNAPSHOT = 4 * 1024 * 1024;

/** The last row of the last part that was checked. */
interface Position {
  key: Key;
  part: string;
}

/** The digests of the next few parts as they are, and where to go on unless they were the last. */
async function digestParts(
  db: Db,
  keys: DigestKeys,
  table: DigestedTable,
  after: Position | undefined,
): Promise<{ found: Map<string, bigint>; next?: Position; changed?: string }> {
  const found = new Map<string, bigint>();
  let last: object | undefined;
  let bytes = 0;
  for await (const rows of scanTable(db, table, after?.key)) {
    for (const row of rows) {
      const part = partOf(table, row);
      // It has grown since it was checked.
      if (part === after?.part) continue;
      if (last && !found.has(part) && (found.size >= PARTS_PER_SNAPSHOT || bytes >= BYTES_PER_SNAPSHOT)) {
        return { found, next: { key: keyOf(table, last), part: partOf(table, last) } };
      }
      if (!(await isStoredAsRead(db, table, row))) return { found, changed: part };
      found.set(part, addDigests(found.get(part) ?? 0n, keys.digestOf(table, row)));
      bytes += sizeOf(row);
      last = row;
    }
  }
  return { found };
}

async function checkParts(
  db: Db,
  keys: DigestKeys,
  table: DigestedTable,
  after: Position | undefined,
): Promise<{ changed?: string; next?: Position }> {
  const { found, next, changed } = await digestParts(db, keys, table, after);
  if (changed !== undefined) return { changed };
  let select = db.selectFrom('digests').selectAll().where('table', '=', table).orderBy('part');
  if (after) select = select.where('part', '>', after.part);
  if (next) select = select.where('part', '<=', next.part);
  for (const stored of await select.limit(found.size + 1).execute()) {
    if (!found.has(stored.part) || found.get(stored.part) !== keys.openPart(stored)) return { changed: stored.part };
    found.delete(stored.part);
  }
  return { changed: found.keys().next().value, next };
}

async function areDigestsIntact(db: Db, journal: Journal): Promise<boolean> {
  let digest = 0n;
  for await (const rows of scanTable(db, 'digests')) {
    for (const row of rows) digest = addDigests(digest, journal.keys.digestOf('digests', row));
  }
  return digest === (await journal.tableState(db))?.digest;
}

/** Says which rows are not as the nodes wrote them, if any. */
export async function findChangedRows(journal: Journal): Promise<string | undefined> {
  const { database, keys } = journal;
  for (const table of DIGESTED_TABLES) {
    let position: Position | undefined;
    do {
      const { changed, next } = await database.snapshot((db) => checkParts(db, keys, table, position));
      if (changed !== undefined) {
        const where = changed && `, at or near ${JSON.stringify(changed.replace(/^0+(?=\d+$)/, ''))}`;
        return `Rows of the table "${table}" were changed, added or removed${where}`;
      }
      position = next;
    } while (position);
  }
  const intact = await database.snapshot((db) => areDigestsIntact(db, journal));
  return intact ? undefined : 'A table was changed, or put back to an earlier state, together with its digest';
}

/** Whether the digests prove that a recording has no key because it never had one. It is slow, and needs a snapshot. */
export async function hasNeverHadKey(db: Db, journal: Journal, recording: string): Promise<boolean> {
  const part = partOf('recordingKeys', { recording });
  let digest = 0n;
  for await (const rows of scanTable(db, 'recordingKeys')) {
    for (const row of rows.filter((one) => partOf('recordingKeys', one) === part)) {
      if (row.recording === recording) return false;
      digest = addDigests(digest, journal.keys.digestOf('recordingKeys', row));
    }
  }
  if (digest !== (await storedDigest(db, journal, 'recordingKeys', part))) return false;
  return areDigestsIntact(db, journal);
}

async function storedDigest(db: Db, journal: Journal, table: DigestedTable, part: string): Promise<bigint | undefined> {
  const select = db.selectFrom('digests').selectAll().where('table', '=', table).where('part', '=', part);
  const stored = await select.executeTakeFirst();
  return stored ? journal.keys.openPart(stored) : 0n;
}

/** Whether a recording's chunks are those that were written, as far as the digests can tell yet. Needs a snapshot. */
export async function areChunksIntact(db: Db, journal: Journal, recording: string): Promise<boolean> {
  const state = await journal.tableState(db);
  if (!state || state.upgrading) return true;
  let digest = 0n;
  for await (const rows of scanTable(db, 'chunks', [recording, -1])) {
    const own = rows.filter((row) => row.recording === recording);
    for (const row of own) digest = addDigests(digest, journal.keys.digestOf('chunks', row));
    if (own.length < rows.length) break;
  }
  return digest === (await storedDigest(db, journal, 'chunks', recording));
}
