// After a rotation of the sealing key, the keys of recordings move to the new wrapping key, and the old one is deleted.
// New keys are never put under a retired wrapping key, so one pass finds them all. Any node may make it, at any time.
import { setImmediate as breathe } from 'node:timers/promises';
import { StoreError } from '../errors.ts';
import { inSlices, type Tables } from '../database/schema.ts';
import { scanTable } from '../database/table-scan.ts';
import type { Journal, Transaction } from '../journal/journal.ts';
import { planRemoval } from '../journal/removal-plan.ts';
import type { KeyEntry, KeyKeeper } from './keys.ts';

const KEYS_PER_STEP = 100;

/** Gives the rows that stay, because their key does not open. */
async function rewrapSome(
  transaction: Transaction,
  keeper: KeyKeeper,
  recordings: string[],
): Promise<Tables['recordingKeys'][]> {
  const { db, rows } = transaction;
  const retired = new Map((await keeper.retired(db)).map(({ id, sealed }) => [id, sealed]));
  if (retired.size === 0) return [];
  // The new rows are made from the very rows that the digests lose, so a change by someone else still shows.
  const found = await rows.remove('recordingKeys', (where) =>
    where('recording', 'in', recordings).and('wrapper', 'in', [...retired.keys()]),
  );
  const entries: KeyEntry[] = [];
  const stuck = [];
  for (const row of found) {
    try {
      entries.push(keeper.unwrap(row, retired.get(row.wrapper)!));
    } catch {
      stuck.push(row);
    }
  }
  await rows.putAll('recordingKeys', stuck);
  await keeper.put(transaction, entries);
  return stuck;
}

/** The caller erases what was removed. */
export async function rewrapKeys(journal: Journal, keeper: KeyKeeper): Promise<void> {
  const retired = new Set((await journal.transact(({ db }) => keeper.retired(db))).map(({ id }) => id));
  if (retired.size === 0) return;
  const stuck: Tables['recordingKeys'][] = [];
  for await (const page of scanTable(journal.read, 'recordingKeys')) {
    const due = page.filter(({ wrapper }) => retired.has(wrapper)).map(({ recording }) => recording);
    for (const slice of inSlices(due, KEYS_PER_STEP)) {
      stuck.push(...(await journal.transact((transaction) => rewrapSome(transaction, keeper, slice))));
      await breathe();
    }
  }
  for (const { wrapper } of stuck) retired.delete(wrapper);
  for (const id of retired) {
    await journal.transact(async (transaction) => {
      await transaction.rows.remove('wrappingKeys', (where) => where('id', '=', id));
      await planRemoval(transaction, [`wrapping-key:${id}`]);
    });
  }
  if (stuck.length === 0) return;
  const what = `The key of the recording ${stuck[0]!.recording} does not open, so its old wrapping key is kept`;
  throw new StoreError('STORE_DAMAGED', `${what}. Run "sallyport audit verify", or delete that recording.`);
}
