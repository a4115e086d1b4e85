import { sql, type SelectQueryBuilder } from 'kysely';
import { timeOf } from '../database/paging.ts';
import { keyText, type ActivityRow, type Db, type Tables } from '../database/schema.ts';
import type { Activity, ActivityQuery } from '../records.ts';

export type Details = Record<string, string | number | boolean>;
export type ActivitySelect = SelectQueryBuilder<Tables, 'activities', ActivityRow>;

export function selectActivities(db: Db, kinds: readonly string[], query: ActivityQuery): ActivitySelect {
  // Few are open and few belong to one session: an expression keeps SQLite from preferring the index of kinds.
  const kind = query.state === 'active' || query.session ? sql`(kind || '')` : sql.ref('kind');
  let select = db.selectFrom('activities').selectAll().where(kind, 'in', kinds);
  if (query.state) select = select.where('endSeq', query.state === 'active' ? 'is' : 'is not', null);
  for (const column of ['session', 'user', 'node', 'target'] as const) {
    if (query[column]) select = select.where(column, '=', keyText(query[column]));
  }
  if (query.since) select = select.where('startedAt', '>=', timeOf(query.since, '"since"'));
  if (query.until) select = select.where('startedAt', '<=', timeOf(query.until, '"until"'));
  return select;
}

/** What all kinds have in common, and the rest of the fields of their events. */
export function readActivity(row: ActivityRow): { activity: Activity; details: Details } {
  const fields = { ...(JSON.parse(row.opening) as Details), ...(JSON.parse(row.latest ?? '{}') as Details) };
  const { time, target, login, reason, bytesIn: _in, bytesOut: _out, ...details } = fields;
  const ended = row.endSeq !== null;
  const activity: Activity = {
    session: row.session,
    user: row.user,
    node: row.node,
    target: (target as string | undefined) ?? null,
    login: (login as string | undefined) ?? null,
    state: ended ? 'ended' : 'active',
    startedAt: row.startedAt,
    endedAt: ended ? (time as string) : null,
    reason: (reason as string | undefined) ?? null,
    bytesIn: row.bytesIn,
    bytesOut: row.bytesOut,
  };
  return { activity, details };
}

/** The kind is hidden from the planner, which would otherwise read every session that there ever was. */
export function openSessions(db: Db): SelectQueryBuilder<Tables, 'activities', { session: string; user: string }> {
  const open = db.selectFrom('activities').select(['session', 'user']).where('endSeq', 'is', null);
  return open.where(sql<boolean>`(kind || '') = 'session'`);
}
