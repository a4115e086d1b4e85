// Removes a recording's rows in small transactions, since a recording may be very large.
import { setImmediate as breathe } from 'node:timers/promises';
import { sql } from 'kysely';
import { withinBudget } from '../database/paging.ts';
import type { Db } from '../database/schema.ts';
import type { Journal, Transaction } from '../journal/journal.ts';

/** Each may be alone on its page. */
const ROWS_PER_DELETE = 32;
/** What one transaction removes. SQLite writes zeros over it, and those pass through its log even on a full disk. */
export const BYTES_PER_REMOVAL = 384 * 1024;

/** The column that tells a recording's rows apart, and their size. */
const TABLES = {
  chunks: { number: 'index', size: 'octet_length(data)' },
  transcripts: { number: 'index', size: 'octet_length(text) + octet_length(moments)' },
  texts: { number: 'place', size: 'octet_length(data)' },
  textFilters: { number: 'id', size: 'octet_length(bits)' },
};

type Table = keyof typeof TABLES;

/** The numbers of as many rows as one transaction may remove, or `steps` of them. */
export async function firstRows(
  db: Db,
  table: Table,
  recording: string,
  steps: number = 1,
): Promise<{ going: number[]; more: boolean }> {
  const { number, size } = TABLES[table];
  const { rows } = await sql<{ number: number; size: number }>`select ${sql.ref(number)} as number,
    ${sql.raw(size)} as size from ${sql.table(table)} where recording = ${recording}
    order by ${sql.raw(table === 'textFilters' ? 'state, id' : '1')} limit ${steps * ROWS_PER_DELETE + 1}`.execute(db);
  const going = withinBudget(rows.slice(0, steps * ROWS_PER_DELETE), steps * BYTES_PER_REMOVAL).map(
    (row) => row.number,
  );
  return { going, more: going.length < rows.length };
}

async function deleteSome({ db, rows }: Transaction, table: Table, recording: string): Promise<boolean> {
  const { going, more } = await firstRows(db, table, recording);
  if (going.length > 0) {
    await rows.remove(
      table,
      () => sql`recording = ${recording} and ${sql.ref(TABLES[table].number)} in (${sql.join(going)})`,
    );
  }
  // The digests of filters are not kept by recording.
  if (!more && table !== 'textFilters') rows.emptied(table, recording);
  return more;
}

export async function deleteRows(journal: Journal, table: Table, recording: string): Promise<void> {
  while (await journal.transact((transaction) => deleteSome(transaction, table, recording))) await breathe();
}

/** Removes all that search has of a recording. */
export async function deleteText(journal: Journal, recording: string): Promise<void> {
  for (const table of ['textFilters', 'texts', 'transcripts'] as const) {
    // Most recordings have no rows in some of these, and a commit costs far more than a look.
    const { going } = await firstRows(journal.read, table, recording);
    const digest = journal.read.selectFrom('digests').select('part').where('table', '=', table);
    if (going.length > 0 || (await digest.where('part', '=', recording).executeTakeFirst())) {
      await deleteRows(journal, table, recording);
    }
  }
}
