// Checks the tables that are derived from events. Editing one would mislead a query and leave every hash intact.
import type { AuditEvent, Problem } from '@sallyport/audit';
import type { ActivityRow, Db, EventRow } from '../database/schema.ts';
import { digestChunks } from '../recordings/chunks.ts';
import { selectRecording } from '../recordings/recordings.ts';
import { detailsOf, openedBy } from './activities.ts';
import { indexedColumns, parseEvent } from './event-rows.ts';
import { BLOCK_EVENTS } from './journal.ts';

type Fault = Pick<Problem, 'kind' | 'seq' | 'message'>;

/** What the opening event settles for good. The other columns move on, or count live bytes. */
const OPENING_COLUMNS = ['seq', 'session', 'slot', 'kind', 'user', 'node', 'target', 'startedAt', 'opening'] as const;

function changed(seq: number, what: string): Fault {
  return { kind: 'changed', seq, message: `Event ${seq} was changed: ${what}` };
}

async function eventAt(db: Db, seq: number): Promise<AuditEvent | undefined> {
  const row = await db.selectFrom('events').select(['seq', 'body']).where('seq', '=', seq).executeTakeFirst();
  return row && parseEvent(row);
}

/** Whether a later event opened the same slot again, as a second registration of one target does. */
async function isReplaced(db: Db, { seq, session, slot }: ActivityRow): Promise<boolean> {
  const holders = db.selectFrom('activities').select('seq').where('session', '=', session).where('slot', '=', slot);
  const holder = await holders.executeTakeFirst();
  const event = holder && holder.seq > seq ? await eventAt(db, holder.seq) : undefined;
  const opened = event && openedBy(event);
  return opened?.session === session && opened.slot === slot;
}

/** Gives the check for each intact event of a page: whether the filters find it, and the lists show what it opened. */
export async function pageChecker(
  db: Db,
  rows: EventRow[],
  pruned: { through: number; recordingsThrough: number },
): Promise<(row: EventRow, event: AuditEvent) => Promise<Fault | undefined>> {
  const [first, last] = [rows[0]!.seq, rows.at(-1)!.seq];
  const newest = await db.selectFrom('blocks').select('last').orderBy('last', 'desc').limit(1).executeTakeFirst();
  const blocks = await db
    .selectFrom('blocks')
    .selectAll()
    .where('last', '>=', first)
    .where('last', '<', last + BLOCK_EVENTS)
    .execute();
  const listed = await db
    .selectFrom('activities')
    .selectAll()
    .where('seq', '>=', first)
    .where('seq', '<=', last)
    .execute();
  const activities = new Map(listed.map((row) => [row.seq, row]));

  function isInTimeIndex({ seq, time }: EventRow): boolean {
    if (seq > (newest?.last ?? 0)) return true;
    const block = blocks.find((candidate) => candidate.last === Math.ceil(seq / BLOCK_EVENTS) * BLOCK_EVENTS);
    return block !== undefined && block.earliest <= time && time <= block.latest;
  }

  return async (row, event) => {
    const { seq } = event;
    if (Object.entries(indexedColumns(event)).some(([name, value]) => row[name as keyof EventRow] !== value)) {
      return changed(seq, 'its row does not match its content');
    }
    if (seq <= pruned.through) return undefined;
    if (!isInTimeIndex(row)) return changed(seq, 'the index of times leaves it out');
    const [expected, found] = [openedBy(event), activities.get(seq)];
    if (found) {
      const matches = expected && OPENING_COLUMNS.every((name) => found[name] === expected[name]);
      return matches ? undefined : changed(seq, 'the list of sessions, channels and recordings does not match it');
    }
    if (!expected || (expected.kind === 'recording' && seq <= pruned.recordingsThrough)) return undefined;
    if (await isReplaced(db, expected)) return undefined;
    const kind = expected.kind === 'recording' ? 'recording' : 'removed';
    return { kind, seq, message: `The ${expected.kind} that event ${seq} opened was removed from its list` };
  };
}

/** Whether the chunks match the digest, and those chunks and no others are what is played. */
export async function isRecordingIntact(db: Db, end: AuditEvent<'recording.end'>): Promise<boolean> {
  const { digest, chunks } = await digestChunks(db, end.recording, end.chunks);
  if (digest !== end.digest || chunks !== end.chunks) return false;
  const row = await selectRecording(db, end.recording).executeTakeFirst();
  if (!row?.endSeq || row.endSeq < end.seq) return false;
  // A node that was taken for dead ends its recordings a second time. That event is checked in its turn.
  const last = row.endSeq === end.seq ? end : await eventAt(db, row.endSeq);
  return last?.type === 'recording.end' && last.recording === end.recording && row.latest === detailsOf(last);
}
