import { isDeepStrictEqual } from 'node:util';
import { EVENT_CATALOG, type EventDefinition, type NewEvent } from '@sallyport/audit';
import type { SelectQueryBuilder } from 'kysely';
import { KINDS } from '../activities/rows.ts';
import { readActivity } from '../activities/query.ts';
import { endCommandsOf } from '../approvals/requests.ts';
import type { Journal } from '../journal/journal.ts';
import type { ActivityRow, Db, Tables } from '../database/schema.ts';
import { digestChunks } from '../recordings/chunks.ts';

const ACTIVITIES_PER_STEP = 200;

/** The closing event that never came, from what was last known. An alarm precedes it if that was tampered with. */
async function closingEvents(journal: Journal, row: ActivityRow): Promise<NewEvent[]> {
  if (row.kind !== 'recording') return [closingEvent(row)];
  const id = String(readActivity(row).details.recording);
  return journal.database.snapshot(async (db) => {
    const closing = closingEvent(row, await digestChunks(journal, db, id, Infinity));
    if (await journal.chunks.isIntact(db, id)) return [closing];
    return [{ type: 'audit.break', reason: `the chunks of recording ${id} were changed` }, closing];
  });
}

function closingEvent(row: ActivityRow, stored?: { digest: string; chunks: number }): NewEvent {
  const type = KINDS[row.kind]!.closes;
  const { fields }: EventDefinition = EVENT_CATALOG[type];
  const { activity, details } = readActivity(row);
  const known = Object.entries({ ...details, ...activity, ...stored }).filter(([name]) => name in fields);
  return {
    ...Object.fromEntries(known),
    type,
    session: row.session,
    user: row.user,
    agent: details.agent,
    reason: 'interrupted',
  } as NewEvent;
}

/** Ends what is still open on these nodes or in these sessions, newest first so that a session ends after its parts. */
export async function closeOut(journal: Journal, column: 'node' | 'session', values: string[]): Promise<void> {
  const selectOpen = (db: Db): SelectQueryBuilder<Tables, 'activities', object> =>
    db.selectFrom('activities').where('endSeq', 'is', null).where(column, 'in', values);
  for (;;) {
    const found = await selectOpen(journal.read)
      .selectAll()
      .orderBy('seq', 'desc')
      .limit(ACTIVITIES_PER_STEP)
      .execute();
    if (found.length === 0) return;
    // Digests take a while, so they are made before the transaction.
    const closings = new Map<number, { row: ActivityRow; events: NewEvent[] }>();
    for (const row of found) closings.set(row.seq, { row, events: await closingEvents(journal, row) });
    await journal.transact(async (transaction) => {
      const { db, rows, append } = transaction;
      const stillOpen = (seqs: number[]): Promise<ActivityRow[]> =>
        selectOpen(db).selectAll().where('seq', 'in', seqs).orderBy('seq', 'desc').execute();
      // An event must say what the row that it replaces says. One that has changed meanwhile is read again.
      const same = (await stillOpen([...closings.keys()])).filter((row) =>
        isDeepStrictEqual(row, closings.get(row.seq)!.row),
      );
      if (same.length === 0) return;
      await endCommandsOf(
        transaction,
        same.flatMap(({ kind, session }) => (kind === 'session' ? session : [])),
      );
      const written = await append(...same.flatMap(({ seq }) => closings.get(seq)!.events));
      // A damaged row may not match its own closing event, and must not be closed again for ever.
      for (const row of await stillOpen(same.map(({ seq }) => seq))) {
        await rows.update('activities', row, { endSeq: written.at(-1)!.seq });
      }
    });
  }
}
