// What follows an upload, and what follows the deletion of a recording.
import { StoreError } from '../errors.ts';
import type { Transaction } from '../journal/journal.ts';
import type { StoredChunk } from '../recording-records.ts';
import { firstRows } from '../recordings/row-removal.ts';
import type { ObjectVersion } from './bucket.ts';
import { RELEASED, type Lease } from './lease.ts';
import { assertSameEndpoint, placeOf } from './place.ts';
import { proofOf, type Row } from './rows.ts';
import type { Scope } from './upload.ts';

/** A request of a node that was killed may still reach the bucket. None is under way for this long. */
const LATE_REQUEST_MS = 60 * 60_000;
/** With room to spare, a transaction takes about 2 MiB of chunks out, since each commit has its cost. */
const ROOMY_STEPS = 6;

export type Kept = StoredChunk[] | undefined;

function assertGenuine({ journal }: Scope, { row }: Lease): void {
  if (row.proof === proofOf(journal, row)) return;
  const what = `The row of the recording ${row.recording} in the table "archives" was changed`;
  throw new StoreError('STORE_DAMAGED', `${what}. Run "sallyport audit verify".`);
}

/** Removes those that are not locked, and gives the time at which the next lock ends. */
async function removeUnlocked({ place }: Scope, versions: ObjectVersion[]): Promise<number | null> {
  const bucket = await place.bucket();
  const locks: number[] = [];
  for (const version of versions) {
    const lockedUntil = version.isDeleteMarker ? null : (await bucket.read(version, 0, 1))?.lockedUntil;
    if (lockedUntil && lockedUntil > Date.now()) locks.push(lockedUntil);
    else await bucket.remove(version);
  }
  return locks.length > 0 ? Math.min(...locks) : null;
}

/**
 * Gives whether there may be more. The chunks' digest is not reset, so an edit of their rows still shows.
 * @param kept the chunks as they were archived, which spares reading them once more
 */
async function evictSome(
  { journal }: Scope,
  { db, rows }: Transaction,
  { recording, chunks }: Row,
  kept: Kept,
): Promise<boolean> {
  const { going, more } = await firstRows(db, 'chunks', recording, journal.database.isCramped() ? 1 : ROOMY_STEPS);
  const archived = going.filter((index) => index < chunks);
  if (archived.length === 0) return false;
  if (kept) {
    await db.deleteFrom('chunks').where('recording', '=', recording).where('index', 'in', archived).execute();
    for (const index of archived) rows.removed('chunks', { recording, ...kept[index]! });
  } else await rows.remove('chunks', (where) => where('recording', '=', recording).and('index', 'in', archived));
  return more;
}

const mayHaveLeftovers = ({ attempts, version }: Row): boolean => attempts > 1 && version !== null;

/** For the transaction that marks a row as stored, which is all that a small recording needs. Gives the row's changes. */
export async function beginMove(scope: Scope, transaction: Transaction, row: Row, kept: Kept): Promise<Partial<Row>> {
  return (await evictSome(scope, transaction, row, kept)) || mayHaveLeftovers(row) ? {} : RELEASED;
}

/** Takes the archived chunks out of the database, and what failed attempts left out of the bucket. */
export async function finishMove(scope: Scope, lease: Lease, kept?: Kept): Promise<void> {
  const { row } = lease;
  assertGenuine(scope, lease);
  while (await scope.transact((transaction) => evictSome(scope, transaction, row, kept))) await lease.renew();
  if (!mayHaveLeftovers(row)) return lease.release(null);
  const place = placeOf(row, scope.place);
  const versions = await (await place.bucket()).versionsOf(place.keyOf(row));
  const own = versions.find(({ version }) => version === row.version);
  // Later versions are someone else's work, which verification is to report.
  const earlier = versions.filter((one) => own && one !== own && !one.isLatest && one.writtenAt <= own.writtenAt);
  await lease.release(await removeUnlocked(scope, earlier));
}

export async function removeObject(scope: Scope, lease: Lease): Promise<void> {
  const { row } = lease;
  assertGenuine(scope, lease);
  if (row.hash === null) return lease.drop(async () => {});
  const place = placeOf(row, scope.place);
  const bucket = await place.bucket();
  const key = place.keyOf(row);
  await bucket.abortUploads(key);
  const versions = await bucket.versionsOf(key);
  if (versions.length === 0) assertSameEndpoint(row, place);
  const lockEnds = await removeUnlocked(scope, versions);
  if (lockEnds !== null) return lease.update({ node: null, dueAt: lockEnds, error: null, attempts: 0 });
  // Its upload was never seen to end, so look once more.
  if (row.archivedAt === null) {
    const again = { archivedAt: new Date().toISOString(), dueAt: Date.now() + LATE_REQUEST_MS };
    return lease.update({ ...again, node: null, error: null, attempts: 0 });
  }
  await lease.drop(({ append }) => append({ type: 'archive.remove', recording: row.recording, url: row.url }));
}
