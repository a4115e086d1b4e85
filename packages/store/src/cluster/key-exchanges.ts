// Whether a session's legs were post-quantum, from the events that opened them. A leg is judged by its exchange at
// login: a later one travels under those keys, so whoever only recorded the connection cannot attack it.
import type { AuditEvent } from '@sallyport/audit';
import { sql } from 'kysely';
import { readActivity } from '../activities/query.ts';
import { keyText, type ActivityRow, type Db } from '../database/schema.ts';
import { parseEvent } from '../journal/event-rows.ts';
import type { KeyExchange, PostQuantum, Session } from '../records.ts';

const POST_QUANTUM_METHODS: ReadonlySet<string> = new Set(['mlkem768x25519-sha256']);
/** A login to a target comes before its channel or just after it. The file events of a long transfer are not read. */
const EVENTS_AFTER_LAST_CHANNEL = 1000;
const MAX_EXCHANGES_SHOWN = 100;

/** One that failed counts too, since a password may have crossed that leg. */
type Login = AuditEvent<'upstream.connect' | 'upstream.failure'>;
type Finding = Pick<Session, 'postQuantum' | 'keyExchanges'>;

/** Where some of a session's channels led: to a target, or with none, out of the gateway itself. */
interface Destination {
  session: string;
  target: string | null;
}

async function loginsOf(db: Db, sessions: readonly string[]): Promise<Login[]> {
  const { rows } = await sql<{ seq: number; body: string }>`
    with opened as (select session, max(seq) as seq from activities where session in (${sql.join(sessions)}) group by session),
    bounds as materialized (
      select session, (select seq from events where events.session = opened.session and events.seq > opened.seq
        order by events.seq limit 1 offset ${EVENTS_AFTER_LAST_CHANNEL}) as until from opened)
    select events.seq, body from bounds cross join events
    where events.session = bounds.session and events.seq <= coalesce(until, ${Number.MAX_SAFE_INTEGER})
      and (type || '') in ('upstream.connect', 'upstream.failure')
    order by events.seq`.execute(db);
  return rows.map(parseEvent) as Login[];
}

/** An inspected jump has a target and no login. It leads nowhere itself: the channels inside it do. */
async function destinationsOf(db: Db, sessions: readonly string[]): Promise<Destination[]> {
  const { rows } = await sql<Destination>`select distinct session, target from activities
    where session in (${sql.join(sessions)}) and (kind || '') not in ('session', 'recording', 'registration')
      and (target is null or opening like '%"login":%')`.execute(db);
  return rows;
}

function exchangeOf(target: string | null, kex: unknown): KeyExchange[] {
  return typeof kex === 'string' ? [{ target, kex, postQuantum: POST_QUANTUM_METHODS.has(kex) }] : [];
}

function judge(row: ActivityRow, tries: Login[], destinations: Destination[], oldestEvent: number): Finding {
  const inbound = exchangeOf(null, readActivity(row).details.kex);
  const logins = tries.filter((event) => event.type === 'upstream.connect');
  const upstream = tries.flatMap(({ target, kex }) => exchangeOf(target, kex));
  const all = [...inbound, ...upstream];
  // Retention may have removed a login's event, or the store may have been away when it was due.
  const recorded = new Set(logins.map(({ target }) => keyText(target)));
  const needed = [...destinations.map(({ target }) => target), ...logins.map(({ via }) => via && keyText(via))];
  const isComplete =
    row.seq >= oldestEvent &&
    inbound.length === 1 &&
    logins.every(({ kex }) => typeof kex === 'string') &&
    needed.every((target) => !target || recorded.has(target));

  let postQuantum: PostQuantum = 'yes';
  if (all.some((exchange) => !exchange.postQuantum)) postQuantum = 'no';
  else if (!isComplete) postQuantum = 'unknown';
  else if (logins.length === 0 || destinations.some(({ target }) => target === null)) postQuantum = 'inbound-only';
  const distinct = new Map(all.map((exchange) => [`${exchange.target}\0${exchange.kex}`, exchange]));
  return { postQuantum, keyExchanges: [...distinct.values()].slice(0, MAX_EXCHANGES_SHOWN) };
}

/** By session id. `rows` are those of sessions. */
export async function keyExchangesOf(db: Db, rows: readonly ActivityRow[]): Promise<Map<string, Finding>> {
  if (rows.length === 0) return new Map();
  const ids = rows.map(({ session }) => session);
  // In this order, what is committed or removed between the statements can only leave a session `unknown`.
  const destinations = Map.groupBy(await destinationsOf(db, ids), ({ session }) => session);
  const logins = Map.groupBy(await loginsOf(db, ids), ({ session }) => keyText(session!));
  const oldest = await db.selectFrom('events').select('seq').orderBy('seq').limit(1).executeTakeFirst();
  return new Map(
    rows.map((row) => [
      row.session,
      judge(row, logins.get(row.session) ?? [], destinations.get(row.session) ?? [], oldest?.seq ?? Infinity),
    ]),
  );
}
