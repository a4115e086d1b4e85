import { EVENT_CATALOG, type EventDefinition, type NewEvent } from '@sallyport/audit';
import type { SelectQueryBuilder } from 'kysely';
import { KINDS } from '../audit/activities.ts';
import { readActivity } from '../audit/activity-query.ts';
import type { Journal } from '../audit/journal.ts';
import type { ActivityRow, Db, Tables } from '../database/schema.ts';
import { digestChunks } from '../recordings/chunks.ts';

const ACTIVITIES_PER_STEP = 200;

/** The closing event that never came, from what was last known. */
async function closingEvent(db: Db, row: ActivityRow): Promise<NewEvent> {
  const type = KINDS[row.kind]!.closes;
  const { fields }: EventDefinition = EVENT_CATALOG[type];
  const { activity, details } = readActivity(row);
  const stored = row.kind === 'recording' ? await digestChunks(db, String(details.recording), Infinity) : {};
  const known = Object.entries({ ...details, ...activity, ...stored }).filter(([name]) => name in fields);
  return {
    ...Object.fromEntries(known),
    type,
    session: row.session,
    user: row.user,
    reason: 'interrupted',
  } as NewEvent;
}

/** Ends what is still open on these nodes or in these sessions, newest first so that a session ends after its parts. */
export async function closeOut(journal: Journal, column: 'node' | 'session', values: string[]): Promise<void> {
  const selectOpen = (db: Db): SelectQueryBuilder<Tables, 'activities', object> =>
    db.selectFrom('activities').where('endSeq', 'is', null).where(column, 'in', values);
  for (;;) {
    const rows = await selectOpen(journal.read).selectAll().orderBy('seq', 'desc').limit(ACTIVITIES_PER_STEP).execute();
    if (rows.length === 0) return;
    // Digests take a while, so they are made before the transaction.
    const events = new Map<number, NewEvent>();
    for (const row of rows) events.set(row.seq, await closingEvent(journal.read, row));
    await journal.transact(async ({ db, append }) => {
      const open = await selectOpen(db)
        .select('seq')
        .where('seq', 'in', [...events.keys()])
        .orderBy('seq', 'desc')
        .execute();
      if (open.length === 0) return;
      const written = await append(...open.map(({ seq }) => events.get(seq)!));
      // A damaged row may not match its own closing event, and must not be closed again for ever.
      await db
        .updateTable('activities')
        .set({ endSeq: written.at(-1)!.seq })
        .where('seq', 'in', [...events.keys()])
        .where('endSeq', 'is', null)
        .execute();
    });
  }
}
