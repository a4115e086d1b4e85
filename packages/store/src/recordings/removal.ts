// What goes is first taken off the lists, in the transaction that audits it, and noted in `removals`. Its bytes follow
// in steps. A note stays until they are gone from the database's files, so a run that is cut short is finished later.
import { slotOf } from '../activities/rows.ts';
import type { Journal, Transaction } from '../journal/journal.ts';
import { inSlices, type ActivityRow, type Tables } from '../database/schema.ts';
import { StoreError } from '../errors.ts';
import { planRemoval, removalOf } from '../journal/removal-plan.ts';
import { selectRecording } from './recording-query.ts';
import { deleteText } from './row-removal.ts';
import { creditRecording } from './stored-size.ts';

/** The database is erased once for each batch. */
const REMOVALS_PER_BATCH = 10_000;
const REMOVALS_PER_STEP = 64;
const RECORDING = slotOf('recording', '');

async function destroyKeys({ rows }: Transaction, recordings: readonly string[]): Promise<void> {
  for (const slice of inSlices(recordings))
    await rows.remove('recordingKeys', (where) => where('recording', 'in', slice));
}

/** For recordings that this transaction has taken off the lists. */
export async function retireRecordings(transaction: Transaction, recordings: readonly ActivityRow[]): Promise<void> {
  const slots = recordings.map(({ slot }) => slot);
  for (const row of recordings) await creditRecording(transaction, row, row.slot.slice(RECORDING.length));
  await destroyKeys(
    transaction,
    slots.map((slot) => slot.slice(RECORDING.length)),
  );
  await planRemoval(transaction, slots);
}

async function finish(journal: Journal, found: Tables['removals'][]): Promise<void> {
  const subjects = found
    .filter(({ subject, proof }) => proof === removalOf(journal.keys, subject).proof)
    .map(({ subject }) => subject);
  if (subjects.length === 0) return;
  for (const subject of subjects) {
    if (!subject.startsWith(RECORDING)) continue;
    const id = subject.slice(RECORDING.length);
    if (await selectRecording(journal.read, id).executeTakeFirst()) continue;
    // A node that was taken for dead may have written the first chunk after the recording was removed.
    if (
      await journal.read.selectFrom('recordingKeys').select('recording').where('recording', '=', id).executeTakeFirst()
    ) {
      await journal.transact((transaction) => destroyKeys(transaction, [id]));
    }
    await deleteText(journal, id);
    await journal.chunks.delete(id);
  }
  await journal.database.erase();
  for (const slice of inSlices(subjects, REMOVALS_PER_STEP)) {
    await journal.transact(({ rows }) => rows.remove('removals', (where) => where('subject', 'in', slice)));
  }
}

export async function finishRemovals(journal: Journal): Promise<void> {
  const all = journal.read.selectFrom('removals').selectAll().orderBy('subject').limit(REMOVALS_PER_BATCH);
  for (let after = ''; ;) {
    const batch = await all.where('subject', '>', after).execute();
    await finish(journal, batch);
    if (batch.length < REMOVALS_PER_BATCH) return;
    after = batch.at(-1)!.subject;
  }
}

export async function deleteRecording(journal: Journal, id: string, actor: string, reason?: string): Promise<boolean> {
  const slot = slotOf('recording', id);
  const planned = await journal.transact(async (transaction) => {
    const { db, rows, append } = transaction;
    const row = await selectRecording(db, id).executeTakeFirst();
    if (row) {
      const { seq, session, user } = row;
      if (row.endSeq === null) {
        const advice = `End its session first: sallyport sessions kill ${session}`;
        throw new StoreError('CONFLICT', `The recording ${id} is still running. ${advice}`);
      }
      await append({ type: 'recording.delete', actor, recording: id, session, user, reason });
      await rows.remove('activities', (where) => where('seq', '=', seq));
      await retireRecordings(transaction, [row]);
    }
    return db.selectFrom('removals').selectAll().where('subject', '=', slot).execute();
  });
  await finish(journal, planned);
  return planned.length > 0;
}
