// Finds and counts the work. Nothing is queued: a recording is due because its chunks are still in the database.
import { sql } from 'kysely';
import { slotOf } from '../activities/rows.ts';
import type { ArchiveCounts } from '../archive-records.ts';
import type { Journal } from '../journal/journal.ts';
import type { Page } from '../records.ts';

const RECORDINGS_PER_PAGE = 1000;
const MAX_LISTED_FAILURES = 20;
/** The pages of rows come first. Their cursors, and those of the recordings without a row, start with a letter each. */
const [ROWS, NEW] = ['r', 'n'];

/**
 * The recordings with chunks in the database, as `part`. Each has a digest of its chunks, and
 * those are far fewer than the chunks. The kind is a literal, so that the partial index applies. A recording whose
 * chunks all came after its end has nothing to archive, and gets no `endedAt`.
 */
const IN_DATABASE = sql`select part,
  exists (select 1 from "recordingKeys" where recording = part and converting is null) as encrypted,
  (select time from events where seq = (select "endSeq" from activities
    where kind = 'recording' and slot = ${sql.lit(slotOf('recording', ''))} || part and latest not like '%"chunks":0%'
    limit 1)) as "endedAt"
  from digests where "table" = 'chunks'`;

const HAS_NO_ROW = sql`not exists (select 1 from archives where recording = part)`;

async function dueRows({ read, node }: Journal, after: string): Promise<Page<string>> {
  const { rows } = await sql<{ recording: string }>`select recording from (
      select recording from archives where "dueAt" <= ${Date.now()}
      union select recording from archives where node is not null
        and (node = ${node} or node not in (select id from nodes where state = 'running'))
    ) as due where recording > ${after} order by recording limit ${RECORDINGS_PER_PAGE}`.execute(read);
  const items = rows.map(({ recording }) => recording);
  return { items, next: items.length < RECORDINGS_PER_PAGE ? NEW : ROWS + items.at(-1)! };
}

export async function due(journal: Journal, afterMs: number, cursor: string = ROWS): Promise<Page<string>> {
  const after = cursor.slice(1);
  if (cursor.startsWith(ROWS)) return dueRows(journal, after);
  const { rows } = await sql<{ part: string; encrypted: number | boolean; endedAt: number | null }>`${IN_DATABASE}
    and part > ${after} and ${HAS_NO_ROW} order by part limit ${RECORDINGS_PER_PAGE}`.execute(journal.read);
  const endedBy = Date.now() - afterMs;
  return {
    items: rows.filter((row) => row.encrypted && row.endedAt !== null && row.endedAt <= endedBy).map((row) => row.part),
    next: rows.length < RECORDINGS_PER_PAGE ? null : NEW + rows.at(-1)!.part,
  };
}

/** @param afterMs undefined without an archive, for which nothing waits */
export async function counts({ read }: Journal, afterMs: number | undefined): Promise<ArchiveCounts> {
  const countedAt = new Date().toISOString();
  const { rows: states } = await sql<{ state: string; count: number; bytes: number; failing: number }>`select state,
    count(*) as count, cast(sum(bytes) as bigint) as bytes, count(error) as failing from archives group by state`.execute(
    read,
  );
  const of = (state: string): (typeof states)[0] | undefined => states.find((row) => row.state === state);
  const failing = states.reduce((sum, row) => sum + row.failing, 0);
  const failures = read.selectFrom('archives').select(['recording', 'error']).where('error', 'is not', null);
  const firstFailures = failing > 0 ? await failures.orderBy('recording').limit(MAX_LISTED_FAILURES).execute() : [];
  const known = {
    countedAt,
    blocked: of('uploading')?.failing ?? 0,
    archived: of('stored')?.count ?? 0,
    archivedBytes: of('stored')?.bytes ?? 0,
    removing: of('removed')?.count ?? 0,
    failing,
    firstFailures: firstFailures as ArchiveCounts['firstFailures'],
  };
  if (afterMs === undefined) return { ...known, waiting: 0, waitingSince: null, unencrypted: 0 };
  const { rows } = await sql<{ waiting: number; oldest: number | null; unencrypted: number }>`select
    count(*) filter (where encrypted) as waiting, min("endedAt") filter (where encrypted) as oldest,
    count(*) filter (where not encrypted) as unencrypted
    from (${IN_DATABASE} and not exists (select 1 from archives where recording = part and state <> 'uploading')) as kept
    where "endedAt" <= ${Date.now() - afterMs}`.execute(read);
  const { waiting, oldest, unencrypted } = rows[0]!;
  const waitingSince = oldest === null ? null : new Date(oldest + afterMs).toISOString();
  return { ...known, waiting, waitingSince, unencrypted };
}
