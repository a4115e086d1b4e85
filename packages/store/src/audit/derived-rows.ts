// Holds the tables that are derived from events against those events. The digests of the tables tell that a row was
// changed since a node wrote it; this also covers rows from before there were digests, and names the event.
import type { AuditEvent, EventRecord, EventType, Problem } from '@sallyport/audit';
import { inSlices, type ActivityRow, type Db, type EventRow } from '../database/schema.ts';
import { isStoredAsRead } from '../database/table-scan.ts';
import { matchesEnd } from '../recordings/digest-check.ts';
import { selectRecording } from '../recordings/recording-query.ts';
import {
  KINDS,
  idOf,
  openedBy,
  activityKeyOf,
  readActivities,
  slotOf,
  updatedBy,
  type ActivityKey,
} from '../activities/rows.ts';
import { indexedColumns } from '../journal/event-rows.ts';
import { BLOCK_EVENTS, type Journal } from '../journal/journal.ts';
import type { Pruned } from './retention.ts';

export type Fault = Pick<Problem, 'kind' | 'seq' | 'message'>;

/** What the opening event settles for good. */
const OPENING_COLUMNS = ['seq', 'session', 'slot', 'kind', 'user', 'node', 'target', 'startedAt', 'opening'] as const;
/** An event may have a megabyte. */
const EVENTS_PER_READ = 25;
const NOT_AS_LISTED = 'the list of sessions, channels and recordings does not match it';

function changed(seq: number, what: string): Fault {
  return { kind: 'changed', seq, message: `Event ${seq} was changed: ${what}` };
}

function hasColumns<Row extends object>(row: Row, expected: Partial<Row>): boolean {
  return Object.entries(expected).every(([name, value]) => row[name as keyof Row] === value);
}

/** Events that the pass has yet to reach may be anything. One that is damaged fails every test, and is reported there. */
function passes(body: string, test: (event: AuditEvent & EventRecord) => boolean): boolean {
  try {
    return test(JSON.parse(body));
  } catch {
    return false;
  }
}

/** Whether the session has an event of this type, from `after` on, that passes the test. */
async function hasEvent(
  db: Db,
  { session, type, after = 0 }: { session: string; type: EventType; after?: number },
  test: (event: AuditEvent & EventRecord) => boolean,
): Promise<boolean> {
  // The expression keeps SQLite to the index of sessions.
  const ofType = db
    .selectFrom('events')
    .select(['seq', 'body'])
    .where('session', '=', session)
    .where((where) => where(where('type', '||', ''), '=', type));
  // Newest first, since a long forward has a great many progress events.
  for (let before = Number.MAX_SAFE_INTEGER; ;) {
    const rest = ofType.where('seq', '>', after).where('seq', '<', before);
    const rows = await rest.orderBy('seq', 'desc').limit(EVENTS_PER_READ).execute();
    if (rows.some((row) => passes(row.body, test))) return true;
    if (rows.length < EVENTS_PER_READ) return false;
    before = rows.at(-1)!.seq;
  }
}

function hasRecordingEvent(db: Db, { session, slot }: ActivityKey, type: EventType, after?: number): Promise<boolean> {
  return hasEvent(db, { session, type, after }, (event) => slotOf('recording', event.recording) === slot);
}

/** The `seq` of the rows whose `endSeq` names no event that closes them. */
async function findMisclosed(db: Db, rows: ActivityRow[]): Promise<Set<number>> {
  const misclosed = new Set<number>();
  const ended = rows.filter(({ endSeq }) => endSeq !== null);
  for (const slice of inSlices(ended, EVENTS_PER_READ)) {
    const seqs = slice.map(({ endSeq }) => endSeq!);
    const found = await db.selectFrom('events').select(['seq', 'body']).where('seq', 'in', seqs).execute();
    for (const row of slice) {
      const event = found.find(({ seq }) => seq === row.endSeq);
      const closes = (closing: AuditEvent): boolean =>
        closing.type === KINDS[row.kind]!.closes && idOf(activityKeyOf(closing)!) === idOf(row);
      if (!event || event.seq < row.seq || !passes(event.body, closes)) misclosed.add(row.seq);
    }
  }
  return misclosed;
}

/** Whether events account for what an open row says of its progress, and any row of being cut. */
async function isProgressTrue(db: Db, row: ActivityRow): Promise<boolean> {
  if (row.cut !== 0 && !(row.cut === 1 && (await hasRecordingEvent(db, row, 'recording.cut', row.seq)))) return false;
  if (row.endSeq !== null) return true;
  // A session's live counts have no event.
  if (row.latest === null) return row.kind === 'session' || (row.bytesIn === 0 && row.bytesOut === 0);
  const type = KINDS[row.kind]!.progress;
  const isLatest = (event: AuditEvent): boolean =>
    idOf(activityKeyOf(event)!) === idOf(row) && hasColumns(row, updatedBy(event));
  return type !== undefined && hasEvent(db, { session: row.session, type, after: row.seq }, isLatest);
}

/** Whether a later event opened the same slot again, as a second registration of one target does. */
function isReplaced(db: Db, opened: ActivityRow): Promise<boolean> {
  const later = { session: opened.session, type: KINDS[opened.kind]!.opens, after: opened.seq };
  return hasEvent(db, later, (event) => idOf(activityKeyOf(event)!) === idOf(opened));
}

async function checkOpening(db: Db, expected: ActivityRow, pruned: Pruned): Promise<Fault | undefined> {
  const { seq, kind } = expected;
  const isRecording = kind === 'recording';
  if (seq <= (isRecording ? pruned.recordingsThrough : pruned.through)) return undefined;
  if (await isReplaced(db, expected)) return undefined;
  if (isRecording && (await hasRecordingEvent(db, expected, 'recording.delete', seq))) return undefined;
  const message = `The ${kind} that event ${seq} opened was removed from its list`;
  return { kind: isRecording ? 'recording' : 'removed', seq, message };
}

/** Whether a row shows this later event of its activity, or one that is later still. */
async function reflects(db: Db, row: ActivityRow, event: AuditEvent): Promise<boolean> {
  if (event.type === 'recording.cut') return row.cut === 1;
  const update = updatedBy(event);
  if (update.endSeq === null) return row.latest !== null;
  if (row.endSeq === null || row.endSeq <= event.seq) return hasColumns(row, update);
  // A node that was taken for dead ends its activities a second time. That event is checked in its turn.
  return (await findMisclosed(db, [row])).size === 0;
}

/**
 * Checks a page of intact events, in the snapshot that they were read in: whether the filters find each, and the lists
 * show what it opened, carried on or closed. Gives the first fault.
 *
 * @param onDoubt gets a row that later events do not bear out. It counts only if those events prove intact.
 */
export async function checkDerived(
  db: Db,
  page: { row: EventRow; event: AuditEvent }[],
  pruned: Pruned,
  onDoubt: (fault: Fault) => void,
): Promise<Fault | undefined> {
  if (page.length === 0) return undefined;
  const [first, last] = [page[0]!.event.seq, page.at(-1)!.event.seq];
  const newest = await db.selectFrom('blocks').select('last').orderBy('last', 'desc').limit(1).executeTakeFirst();
  const blocks = await db
    .selectFrom('blocks')
    .selectAll()
    .where('last', '>=', first)
    .where('last', '<', last + BLOCK_EVENTS)
    .execute();
  // No row may lie before event 1.
  const listed = await db
    .selectFrom('activities')
    .selectAll()
    .where('seq', '>=', first === 1 ? Number.MIN_SAFE_INTEGER : first)
    .where('seq', '<=', last)
    .orderBy('seq')
    .limit(last - first + 2)
    .execute();
  if (listed[0] && listed[0].seq < first) return changed(first, 'the list of sessions has a row before it');
  const opened = new Map(listed.map((row) => [row.seq, row]));
  const misclosed = await findMisclosed(db, listed);
  const keys = page.map(({ event }) => activityKeyOf(event));
  const holders = new Map(listed.map((row) => [idOf(row), row]));
  const others = keys.filter((key) => key && !holders.has(idOf(key))) as ActivityKey[];
  for (const [id, row] of await readActivities(db, others)) holders.set(id, row);

  function isInTimeIndex({ seq, time }: EventRow): boolean {
    if (seq > (newest?.last ?? 0)) return true;
    const block = blocks.find((candidate) => candidate.last === Math.ceil(seq / BLOCK_EVENTS) * BLOCK_EVENTS);
    // SQLite lets any column hold bytes, which it compares otherwise than JavaScript does.
    if (typeof block?.earliest !== 'number' || typeof block.latest !== 'number') return false;
    return block.earliest <= time && time <= block.latest;
  }

  for (const [index, { row, event }] of page.entries()) {
    const { seq } = event;
    if (!hasColumns(row, indexedColumns(event)) || !(await isStoredAsRead(db, 'events', row))) {
      return changed(seq, 'its row does not match its content');
    }
    if (!isInTimeIndex(row)) return changed(seq, 'the index of times leaves it out');
    const [expected, found, key] = [openedBy(event), opened.get(seq), keys[index]];
    if (found) {
      const matches = expected && OPENING_COLUMNS.every((name) => found[name] === expected[name]);
      if (!matches) return changed(seq, NOT_AS_LISTED);
      if (misclosed.has(seq) || !(await isProgressTrue(db, found))) onDoubt(changed(seq, NOT_AS_LISTED));
    } else if (expected) {
      const fault = await checkOpening(db, expected, pruned);
      if (fault) return fault;
    } else if (key) {
      const holder = holders.get(idOf(key));
      if (!holder || holder.seq > seq || (await reflects(db, holder, event))) continue;
      return { ...changed(seq, NOT_AS_LISTED), kind: key.kind === 'recording' ? 'recording' : 'changed' };
    }
  }
  return undefined;
}

/**
 * Holds the chunks against the digest. A recording that is not listed has been removed, perhaps while it was being
 * read: whether rightly is checked with its opening event.
 */
export async function checkRecording(
  journal: Journal,
  end: AuditEvent<'recording.end'>,
): Promise<'intact' | 'changed' | 'gone'> {
  const matches = await matchesEnd(journal, end);
  if (!(await selectRecording(journal.read, end.recording).executeTakeFirst())) return 'gone';
  return matches ? 'intact' : 'changed';
}
