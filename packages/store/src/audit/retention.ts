import { setImmediate as breathe } from 'node:timers/promises';
import { VerifyingKey, type AuditEvent } from '@sallyport/audit';
import { timeOf } from '../database/paging.ts';
import type { Db } from '../database/schema.ts';
import { StoreError } from '../errors.ts';
import { deleteChunks } from '../recordings/chunks.ts';
import type { Retention } from '../records.ts';
import { headOf, listEvents } from './event-query.ts';
import type { Journal } from './journal.ts';

/** Each step is a transaction, and commits get their turn between them. */
const EVENTS_PER_STEP = 1000;
const ACTIVITIES_PER_STEP = 500;

/** How far retention has gone. Each limit is the highest so far, since an operator may lengthen or shorten either. */
export async function prunedSoFar(db: Db): Promise<{ seq: number; through: number; recordingsThrough: number }> {
  const highest = { seq: 0, through: 0, recordingsThrough: 0 };
  for (let cursor: string | null = '0'; cursor !== null;) {
    const page = await listEvents(db, { type: 'audit.prune', cursor, limit: 1000 });
    for (const event of page.items as AuditEvent<'audit.prune'>[]) {
      for (const name of ['seq', 'through', 'recordingsThrough'] as const)
        highest[name] = Math.max(highest[name], event[name]);
    }
    cursor = page.next;
  }
  return highest;
}

/**
 * The last checkpoint with no event from `before` or later ahead of it. Only a signed time is believed, or changing
 * the time of a row would have retention remove recent events and vouch for it.
 */
async function boundary(journal: Journal, before: string | undefined): Promise<number> {
  if (before === undefined) return 0;
  const since = timeOf(before, 'The retention limit');
  const head = await headOf(journal.read);
  const [kept] = (await listEvents(journal.read, { since, limit: 1 })).items;
  const query = {
    type: 'audit.checkpoint',
    order: 'desc',
    limit: 1,
    through: Math.min(head, (kept?.seq ?? Infinity) - 1),
  } as const;
  const [found] = (await listEvents(journal.read, query)).items as AuditEvent<'audit.checkpoint'>[];
  if (!found) return 0;
  if (found.time < since && new VerifyingKey(journal.signingKey.publicKey).signedCheckpoint(found)) return found.seq;
  throw new StoreError('STORE_DAMAGED', `Checkpoint ${found.seq} is not genuine. Run "sallyport audit verify".`);
}

async function removeRecordings(journal: Journal, through: number): Promise<number> {
  for (let removed = 0; ; removed++) {
    const row = await journal.read
      .selectFrom('activities')
      .select(['seq', 'slot'])
      .where('kind', '=', 'recording')
      .where('seq', '<=', through)
      .where('endSeq', '<=', through)
      .limit(1)
      .executeTakeFirst();
    if (!row) return removed;
    await deleteChunks(journal.database, row.slot.slice('recording:'.length));
    await journal.database.write((db) => db.deleteFrom('activities').where('seq', '=', row.seq).execute());
  }
}

async function repeat(journal: Journal, step: (db: Db) => Promise<{ numDeletedRows: bigint }>): Promise<number> {
  for (let total = 0; ; await breathe()) {
    const removed = Number((await journal.database.write(step)).numDeletedRows);
    if (removed === 0) return total;
    total += removed;
  }
}

async function removeEvents(journal: Journal, through: number): Promise<number> {
  await repeat(journal, (db) => {
    const ended = db.selectFrom('activities').select('seq').where('seq', '<=', through).where('endSeq', '<=', through);
    return db.deleteFrom('activities').where('seq', 'in', ended.limit(ACTIVITIES_PER_STEP)).executeTakeFirstOrThrow();
  });
  // Oldest first, so that what is left is a whole chain at every moment.
  const removed = await repeat(journal, (db) => {
    const oldest = db.selectFrom('events').select('seq').where('seq', '<=', through).orderBy('seq');
    return db.deleteFrom('events').where('seq', 'in', oldest.limit(EVENTS_PER_STEP)).executeTakeFirstOrThrow();
  });
  await journal.database.write((db) => db.deleteFrom('blocks').where('last', '<=', through).execute());
  return removed;
}

/** Announces in the chain what will go, then removes it. A run that is cut short is finished by the next. */
export async function prune(journal: Journal, retention: Retention): Promise<{ events: number; recordings: number }> {
  const through = await boundary(journal, retention.eventsBefore);
  const recordingsThrough = Math.max(through, await boundary(journal, retention.recordingsBefore));
  if (recordingsThrough === 0) return { events: 0, recordings: 0 };
  const last = await prunedSoFar(journal.read);
  await journal.transact(async ({ db, append, checkpoint }) => {
    const ended = {
      type: 'recording.end',
      cursor: String(last.recordingsThrough),
      through: recordingsThrough,
      limit: 1,
    };
    if (through <= last.through && (await listEvents(db, ended)).items.length === 0) return;
    await append({ type: 'audit.prune', through, recordingsThrough });
    await checkpoint('prune');
  });
  const recordings = await removeRecordings(journal, recordingsThrough);
  return { events: await removeEvents(journal, through), recordings };
}
