import { setImmediate as breathe } from 'node:timers/promises';
import { VerifyingKey, type AuditEvent } from '@sallyport/audit';
import { sql } from 'kysely';
import { timeOf, withinBudget } from '../database/paging.ts';
import type { Db } from '../database/schema.ts';
import { StoreError } from '../errors.ts';
import { planRemoval } from '../journal/removal-plan.ts';
import { finishRemovals, retireRecordings } from '../recordings/removal.ts';
import { BYTES_PER_REMOVAL } from '../recordings/row-removal.ts';
import type { Retention } from '../records.ts';
import { headOf, listEvents } from './event-query.ts';
import type { Journal, Transaction } from '../journal/journal.ts';

/**
 * Each step is a transaction, and commits get their turn between them. A row may be alone on a page in each of its
 * indexes, and a step must fit into the little room that a full disk has left.
 */
const EVENTS_PER_STEP = 64;
const ACTIVITIES_PER_STEP = 32;
/** With room to spare, steps are this many times as large, so that retention keeps up with busy nodes. */
const ROOMY_STEP_FACTOR = 16;

/** How far retention has gone, by the `audit.prune` events up to the one at `seq`. */
export interface Pruned {
  seq: number;
  through: number;
  recordingsThrough: number;
}

/** Each limit is the highest so far, since an operator may lengthen or shorten either. */
export async function prunedSoFar(db: Db, known?: Pruned): Promise<Pruned> {
  const highest = { seq: 0, through: 0, recordingsThrough: 0, ...known };
  for (let cursor: string | null = String(highest.seq); cursor !== null;) {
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

function rowsPerStep({ database }: Journal, rows: number): number {
  return database.isCramped() ? rows : rows * ROOMY_STEP_FACTOR;
}

/** Runs a step until it removes nothing, and gives the total. */
async function repeat(journal: Journal, step: (transaction: Transaction) => Promise<number>): Promise<number> {
  for (let total = 0; ; await breathe()) {
    const removed = await journal.transact(step);
    if (removed === 0) return total;
    total += removed;
  }
}

function removeActivities(journal: Journal, through: number, kind?: 'recording'): Promise<number> {
  return repeat(journal, async (transaction) => {
    let ended = transaction.db.selectFrom('activities').where('seq', '<=', through).where('endSeq', '<=', through);
    if (kind) ended = ended.where('kind', '=', kind);
    const size = sql<number>`octet_length(opening) + coalesce(octet_length(latest), 0)`.as('size');
    const sizes = await ended
      .select(['seq', size])
      .orderBy('seq')
      .limit(rowsPerStep(journal, ACTIVITIES_PER_STEP))
      .execute();
    const seqs = withinBudget(sizes, BYTES_PER_REMOVAL).map(({ seq }) => seq);
    if (seqs.length === 0) return 0;
    const removed = await transaction.rows.remove('activities', (where) => where('seq', 'in', seqs));
    await (kind ? retireRecordings(transaction, removed) : planRemoval(transaction));
    return removed.length;
  });
}

/** A request goes with its last event. */
function removeRequests(journal: Journal, through: number): Promise<number> {
  return repeat(journal, async (transaction) => {
    const over = transaction.db.selectFrom('requests').where('seq', '<=', through).where('endSeq', '<=', through);
    const seqs = over.select('seq').orderBy('seq').limit(ACTIVITIES_PER_STEP);
    const removed = await transaction.rows.remove('requests', (where) => where('seq', 'in', seqs));
    if (removed.length > 0) await planRemoval(transaction);
    return removed.length;
  });
}

/** Oldest first, so that what is left is a whole chain at every moment. */
function removeEvents(journal: Journal, through: number): Promise<number> {
  return repeat(journal, async (transaction) => {
    const { db } = transaction;
    const limit = rowsPerStep(journal, EVENTS_PER_STEP);
    const oldest = db.selectFrom('events').where('seq', '<=', through).orderBy('seq').limit(limit);
    const sizes = await oldest.select(['seq', sql<number>`octet_length(body)`.as('size')]).execute();
    const going = withinBudget(sizes, BYTES_PER_REMOVAL);
    if (going.length === 0) return 0;
    const { tables } = await transaction.head();
    const last = going.length === sizes.length && sizes.length < limit ? through : going.at(-1)!.seq;
    await db.deleteFrom('events').where('seq', '<=', last).execute();
    await db.deleteFrom('blocks').where('last', '<=', last).execute();
    if (tables) tables.firstEvent = Math.max(tables.firstEvent, last + 1);
    await planRemoval(transaction);
    return going.length;
  });
}

/** Announces in the chain what will go, then takes it off the lists. */
async function unlist(journal: Journal, retention: Retention): Promise<{ events: number; recordings: number }> {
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
  const recordings = await removeActivities(journal, recordingsThrough, 'recording');
  await removeActivities(journal, through);
  await removeRequests(journal, through);
  return { events: await removeEvents(journal, through), recordings };
}

/** Also finishes an earlier run, or the deletion of a recording, that was cut short. */
export async function prune(journal: Journal, retention: Retention): Promise<{ events: number; recordings: number }> {
  const removed = await unlist(journal, retention);
  await finishRemovals(journal);
  return removed;
}
