// Finds the recordings that earlier releases stored as plain text, and what their nodes left behind.
import { setImmediate as breathe } from 'node:timers/promises';
import { sql } from 'kysely';
import { slotOf } from '../activities/rows.ts';
import { scanTable } from '../database/table-scan.ts';
import { StoreError } from '../errors.ts';
import type { Journal } from '../journal/journal.ts';
import { planRemoval } from '../journal/removal-plan.ts';
import { earlierNodes } from '../journal/upgrade.ts';

const FIRST_ENCRYPTED_FORMAT = 7;
const RECORDINGS_PER_READ = 1000;
const ID = sql<string>`substr(slot, ${sql.lit(slotOf('recording', '').length + 1)})`;
/** Plain chunks never leave the table. A recording without chunks has nothing to encrypt. */
const IS_PLAIN = sql<number>`coalesce(
  (select coalesce(converting, 0) from "recordingKeys" where recording = ${ID}),
  (select 1 from chunks where recording = ${ID} limit 1), 0)`;

export async function refuseEarlierNodes(journal: Journal): Promise<void> {
  const [earlier] = (await earlierNodes(journal, FIRST_ENCRYPTED_FORMAT)).keys();
  if (earlier === undefined) return;
  const why = 'which knows nothing of encrypted recordings';
  throw new StoreError('CONFLICT', `The node ${earlier} runs an earlier release, ${why}. Upgrade it first.`);
}

/** Oldest first. Those that are partly encrypted count as plain. */
export async function* plainRecordings({ read }: Journal): AsyncGenerator<{ id: string; hasEnded: boolean }, void> {
  const all = read
    .selectFrom('activities')
    .select(['seq', 'endSeq', ID.as('id'), IS_PLAIN.as('plain')])
    .where('kind', '=', 'recording')
    .orderBy('seq')
    .limit(RECORDINGS_PER_READ);
  for (let after = 0; ; await breathe()) {
    const rows = await all.where('seq', '>', after).execute();
    for (const { id, endSeq, plain } of rows) if (plain) yield { id, hasEnded: endSeq !== null };
    if (rows.length < RECORDINGS_PER_READ) return;
    after = rows.at(-1)!.seq;
  }
}

/** A node of an earlier release removes a recording and its chunks, and knows nothing of its key. */
export async function planRemovalOfOrphanKeys(journal: Journal): Promise<void> {
  const recordings = journal.read.selectFrom('activities').select('slot').where('kind', '=', sql.lit('recording'));
  for await (const page of scanTable(journal.read, 'recordingKeys')) {
    const ids = new Map(page.map(({ recording }) => [slotOf('recording', recording), recording]));
    for (const { slot } of await recordings.where('slot', 'in', [...ids.keys()]).execute()) ids.delete(slot);
    // The first chunk, which comes with the key, may be stored before the recording is listed.
    for (const id of (await journal.chunks.last(journal.read, [...ids.values()])).keys()) {
      ids.delete(slotOf('recording', id));
    }
    if (ids.size > 0) await journal.transact((transaction) => planRemoval(transaction, [...ids.keys()]));
  }
}
