import { setImmediate as breathe } from 'node:timers/promises';
import { ChainVerifier, type AuditEvent, type Checkpoint, type Problem, type Verdict } from '@sallyport/audit';
import { sql } from 'kysely';
import { withinBudget } from '../database/paging.ts';
import type { Db, EventRow } from '../database/schema.ts';
import { StoreError } from '../errors.ts';
import { digestChunks } from '../recordings/chunks.ts';
import { getRecording } from '../recordings/recordings.ts';
import { indexedColumns } from './event-rows.ts';
import type { Journal } from './journal.ts';
import { prunedSoFar } from './retention.ts';

/** Commits get their turn between two pages. */
const PAGE_EVENTS = 250;
const PAGE_BYTES = 2 * 1024 * 1024;

async function readPage(db: Db, after: number, through: number): Promise<EventRow[]> {
  const rest = db.selectFrom('events').where('seq', '>', after).orderBy('seq');
  const sizes = await rest
    .select(['seq', sql<number>`octet_length(body)`.as('size')])
    .where('seq', '<=', through)
    .limit(PAGE_EVENTS)
    .execute();
  const last = withinBudget(sizes, PAGE_BYTES).at(-1);
  return last ? rest.selectAll().where('seq', '<=', last.seq).execute() : [];
}

/** Changing a column would hide an event from the filters and leave its hash intact. */
function matchesColumns(row: EventRow, event: AuditEvent): boolean {
  return Object.entries(indexedColumns(event)).every(([name, value]) => row[name as keyof EventRow] === value);
}

async function isIntact(db: Db, end: AuditEvent<'recording.end'>): Promise<boolean> {
  const { digest, chunks } = await digestChunks(db, end.recording, end.chunks);
  if (digest !== end.digest || chunks !== end.chunks) return false;
  const listed = await getRecording(db, end.recording);
  return listed !== undefined && (listed.chunks >= chunks || end.reason === 'interrupted');
}

/** Whether retention, running beside the check, explains what was found missing. */
async function overtaken(db: Db, { kind, seq }: Problem, closing: number): Promise<boolean> {
  if (kind !== 'removed' && kind !== 'recording' && kind !== 'cut') return false;
  const pruned = await prunedSoFar(db);
  return pruned.seq > closing || seq <= pruned.through;
}

export async function verifyStore(
  journal: Journal,
  { checkpoint, publicKey = journal.signingKey.publicKey }: { checkpoint?: Checkpoint; publicKey?: string },
): Promise<Verdict> {
  const db = journal.read;
  const verifier = new ChainVerifier({ publicKey, checkpoint }, 'store');
  const closing = await journal.transact((transaction) => transaction.checkpoint('verify'));
  const pruned = await prunedSoFar(db);
  let recordings = 0;
  for (let after = -Number.MAX_SAFE_INTEGER; !verifier.settled; await breathe()) {
    const rows = await readPage(db, after, closing.seq);
    if (rows.length === 0) break;
    after = rows.at(-1)!.seq;
    for (const row of rows) {
      const event = verifier.add(row.body);
      if (event && !matchesColumns(row, event)) {
        verifier.fail('changed', event.seq, `Event ${event.seq} was changed: its row does not match its content`);
      } else if (event?.type === 'recording.end' && event.seq > pruned.recordingsThrough) {
        if (await isIntact(db, event)) recordings++;
        else verifier.fail('recording', event.seq, `Recording ${event.recording} does not match event ${event.seq}`);
      }
    }
  }
  const verdict = { ...verifier.finish(), recordings };
  if (verdict.problem && (await overtaken(db, verdict.problem, closing.seq))) {
    throw new StoreError('CONFLICT', 'Retention ran while the log was being checked. Try again.');
  }
  return verdict;
}
