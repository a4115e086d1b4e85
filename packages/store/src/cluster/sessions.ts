import { setImmediate as breathe } from 'node:timers/promises';
import { sql } from 'kysely';
import { countOf, idOf, readActivities, slotOf, writeUpdates } from '../activities/rows.ts';
import { readActivity, selectActivities } from '../activities/query.ts';
import type { Journal, Transaction } from '../journal/journal.ts';
import { limitOf, mapPage, numericCursor, pageBy } from '../database/paging.ts';
import { inSlices, keyText, type ActivityRow, type Db } from '../database/schema.ts';
import type { ActivityQuery, Channel, ChannelKind, Page, Registration, Session } from '../records.ts';
import type { Store } from '../store.ts';
import { closeOut } from './close-out.ts';
import { keyExchangesOf } from './key-exchanges.ts';

const CHANNEL_KINDS: ChannelKind[] = ['shell', 'exec', 'subsystem', 'forward', 'listen', 'agent', 'x11', 'guest'];
/** A forward inside a jump has the same route, and a login too. */
const IS_JUMP = sql<boolean>`opening like '%"route":"inspected"%' and opening not like '%"login":%'`;
const MAX_CHANNELS_SHOWN = 100;
const SESSIONS_PER_STEP = 500;
const COUNTS_PER_STEP = 500;

function toChannel(row: ActivityRow): Channel {
  const { activity, details: all } = readActivity(row);
  const { channel = null, ...details } = all;
  return { ...activity, kind: row.kind as ChannelKind, channel: channel as number | null, details };
}

async function channelsOf(db: Db, sessions: string[]): Promise<Map<string, Channel[]>> {
  if (sessions.length === 0) return new Map();
  const { rows } = await sql<ActivityRow>`select * from activities where seq in (
      select seq from (
        select seq, row_number() over (partition by session order by seq) as ordinal from activities
        where session in (${sql.join(sessions)}) and (kind || '') in (${sql.join(CHANNEL_KINDS)})
      ) as numbered where ordinal <= ${MAX_CHANNELS_SHOWN}
    ) order by seq`.execute(db);
  return Map.groupBy(rows.map(toChannel), (channel) => channel.session);
}

/** No index leads from a target to its sessions, so they are searched in steps, with commits in between. */
async function pageByTarget(
  db: Db,
  { target, ...query }: ActivityQuery & { target: string },
): Promise<Page<ActivityRow>> {
  const limit = limitOf(query);
  const sessionsOf = selectActivities(db, ['session'], query);
  const reaches = sql<boolean>`(target = ${keyText(target)} or exists (select 1 from activities as part
    where part.session = activities.session and part.target = ${keyText(target)}))`;
  const rows: ActivityRow[] = [];
  for (
    let cursor = numericCursor(query) ?? Number.MAX_SAFE_INTEGER;
    cursor > 0 && rows.length <= limit;
    await breathe()
  ) {
    const rest = sessionsOf.where('seq', '<', cursor).orderBy('seq', 'desc');
    const end = await rest.clearSelect().select('seq').offset(SESSIONS_PER_STEP).limit(1).executeTakeFirst();
    cursor = end?.seq ?? 0;
    rows.push(
      ...(await rest
        .where('seq', '>=', cursor)
        .where(reaches)
        .limit(limit + 1 - rows.length)
        .execute()),
    );
  }
  return { items: rows.slice(0, limit), next: rows.length > limit ? String(rows[limit - 1]!.seq) : null };
}

async function listSessions(db: Db, query: ActivityQuery): Promise<Page<Session>> {
  const page = query.target
    ? await pageByTarget(db, { ...query, target: query.target })
    : await pageBy(selectActivities(db, ['session'], query), 'seq', 'number', query);
  const channels = await channelsOf(
    db,
    page.items.map((row) => row.session),
  );
  const exchanges = await keyExchangesOf(db, page.items);
  return mapPage(page, (row) => {
    const { activity, details: all } = readActivity(row);
    const { session: id, ...rest } = activity;
    const { source, ...details } = all;
    return { id, source: String(source), ...rest, details, ...exchanges.get(id)!, channels: channels.get(id) ?? [] };
  });
}

async function writeCounts(
  { db, rows }: Transaction,
  counts: Parameters<Store['sessions']['report']>[0],
): Promise<void> {
  const keys = counts.map(({ id }) => ({ kind: 'session', session: keyText(id), slot: slotOf('session', '') }));
  const latest = new Map(keys.map((key, index) => [idOf(key), counts[index]!]));
  const updates: ActivityRow[] = [];
  for (const [id, found] of await readActivities(db, keys)) {
    const [bytesIn, bytesOut] = [countOf(latest.get(id)!.bytesIn), countOf(latest.get(id)!.bytesOut)];
    if (found.endSeq !== null || (found.bytesIn === bytesIn && found.bytesOut === bytesOut)) continue;
    const row = { ...found, bytesIn, bytesOut };
    rows.removed('activities', found);
    rows.added('activities', row);
    updates.push(row);
  }
  await writeUpdates(db, updates);
}

export function sessions(journal: Journal): Store['sessions'] {
  const db = journal.read;
  return {
    get: async (id) => (id === '' ? undefined : (await listSessions(db, { session: id, limit: 1 })).items[0]),
    list: (query = {}) => listSessions(db, query),
    async channels(query = {}) {
      const { kind } = query;
      const select =
        kind === 'jump'
          ? selectActivities(db, ['forward'], query).where(IS_JUMP)
          : selectActivities(db, kind ? [kind] : CHANNEL_KINDS, query);
      return mapPage(await pageBy(select, 'seq', 'number', query), toChannel);
    },
    async report(counts) {
      for (const slice of inSlices(counts, COUNTS_PER_STEP)) {
        await journal.transact((transaction) => writeCounts(transaction, slice));
      }
    },
    async closeOut(ids) {
      for (const slice of inSlices(ids)) await closeOut(journal, 'session', slice.map(keyText));
    },
  };
}

export function registrations({ read: db }: Journal): Store['registrations'] {
  async function list(query: ActivityQuery): Promise<Page<Registration>> {
    const page = await pageBy(
      selectActivities(db, ['registration'], { ...query, state: 'active' }),
      'seq',
      'number',
      query,
    );
    return mapPage(page, ({ target, node, session, user, startedAt }) => ({
      target: target!,
      node,
      session,
      user,
      startedAt,
    }));
  }
  return {
    find: async (target) => (target === '' ? undefined : (await list({ target, limit: 1 })).items[0]),
    list: (query = {}) => list(query),
  };
}
