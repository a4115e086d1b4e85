import { setImmediate as breathe } from 'node:timers/promises';
import { ChainVerifier, type Checkpoint, type Problem, type Verdict } from '@sallyport/audit';
import { sql } from 'kysely';
import { withinBudget } from '../database/paging.ts';
import type { Db, EventRow } from '../database/schema.ts';
import { StoreError } from '../errors.ts';
import { isRecordingIntact, pageChecker } from './derived-rows.ts';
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

/** Whether retention, running beside the check, explains what was found missing. */
async function overtaken(db: Db, { kind, seq }: Problem, closing: number): Promise<boolean> {
  const pruned = await prunedSoFar(db);
  if (kind !== 'removed' && kind !== 'recording' && kind !== 'cut') {
    return kind === 'changed' && pruned.seq > closing && seq <= pruned.through;
  }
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
    const checkDerived = await pageChecker(db, rows, pruned);
    for (const row of rows) {
      const event = verifier.add(row.body);
      const fault = event && (await checkDerived(row, event));
      if (fault) {
        verifier.fail(fault.kind, fault.seq, fault.message);
      } else if (event?.type === 'recording.end' && event.seq > pruned.recordingsThrough) {
        if (await isRecordingIntact(db, event)) recordings++;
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
