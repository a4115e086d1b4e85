// Keeps the table of sessions, channels and the like in step with the events that open and close them.
import type { AuditEvent, EventRecord, EventType } from '@sallyport/audit';
import { sql } from 'kysely';
import { rowStatement } from '../database/row-statement.ts';
import { keyText, type ActivityRow, type Db } from '../database/schema.ts';
import type { RowWriter } from '../integrity/row-writer.ts';

interface Kind {
  opens: EventType;
  closes: EventType;
  progress?: EventType;
  /** The first of these fields that an event has tells its activity from others of the kind in the session. */
  idFields: string[];
}

export const KINDS: Record<string, Kind> = {
  session: { opens: 'session.start', closes: 'session.end', idFields: [] },
  shell: { opens: 'shell.start', closes: 'shell.end', idFields: ['channel'] },
  exec: { opens: 'exec.start', closes: 'exec.end', idFields: ['channel'] },
  subsystem: { opens: 'subsystem.start', closes: 'subsystem.end', idFields: ['channel'] },
  forward: { opens: 'forward.open', progress: 'forward.progress', closes: 'forward.close', idFields: ['channel'] },
  listen: { opens: 'listen.open', closes: 'listen.close', idFields: ['listener', 'bind'] },
  agent: { opens: 'agent.open', closes: 'agent.close', idFields: ['channel'] },
  x11: { opens: 'x11.open', closes: 'x11.close', idFields: ['channel'] },
  guest: { opens: 'terminal.join', closes: 'terminal.leave', idFields: ['channel'] },
  registration: { opens: 'target.register', closes: 'target.unregister', idFields: ['target'] },
  recording: { opens: 'recording.start', closes: 'recording.end', idFields: ['recording'] },
};

const KIND_OF_TYPE = new Map(
  Object.entries(KINDS).flatMap(([name, kind]) => [kind.opens, kind.progress, kind.closes].map((type) => [type, name])),
).set('recording.cut', 'recording');
const IN_COLUMNS = new Set(['seq', 'node', 'type', 'session', 'user', 'v', 'prev', 'hash', 'truncated']);
/** A list shows this much of a command. Its event has it whole. */
export const MAX_DETAIL_LENGTH = 4096;

export type ActivityKey = Pick<ActivityRow, 'kind' | 'session' | 'slot'>;
type Update = Pick<ActivityRow, 'endSeq' | 'bytesIn' | 'bytesOut' | 'latest'>;

export function idOf({ session, slot }: ActivityKey): string {
  return `${session}\0${slot}`;
}

export function slotOf(kind: string, id: unknown): string {
  return keyText(`${kind}:${String(id ?? '')}`);
}

function detailsOf(event: AuditEvent): string {
  const details: EventRecord = {};
  for (const name in event) {
    if (IN_COLUMNS.has(name)) continue;
    const value = (event as unknown as EventRecord)[name];
    details[name] = typeof value === 'string' ? value.slice(0, MAX_DETAIL_LENGTH).toWellFormed() : value;
  }
  return JSON.stringify(details);
}

export function countOf(value: unknown): number {
  return Number.isSafeInteger(value) ? (value as number) : 0;
}

const insertOpenings = rowStatement<ActivityRow>(
  [
    'seq',
    'session',
    'slot',
    'kind',
    'user',
    'node',
    'target',
    'startedAt',
    'endSeq',
    'bytesIn',
    'bytesOut',
    'cut',
    'opening',
    'latest',
  ],
  (names, values) => sql`insert into activities (${names}) ${values} on conflict (session, slot) do update set
    seq = excluded.seq, "user" = excluded."user", node = excluded.node, target = excluded.target,
    "startedAt" = excluded."startedAt", "endSeq" = excluded."endSeq",
    "bytesIn" = excluded."bytesIn", "bytesOut" = excluded."bytesOut", cut = excluded.cut,
    opening = excluded.opening, latest = excluded.latest`,
);

/** Writes the columns that change after the opening. */
export const writeUpdates = rowStatement<ActivityRow>(
  ['seq', 'endSeq', 'bytesIn', 'bytesOut', 'cut', 'latest'],
  (names, values) => sql`with changes (${names}) as (${values})
    update activities set "endSeq" = cast(changes."endSeq" as bigint), latest = changes.latest,
      "bytesIn" = cast(changes."bytesIn" as bigint), "bytesOut" = cast(changes."bytesOut" as bigint),
      cut = cast(changes.cut as bigint)
    from changes where activities.seq = cast(changes.seq as bigint)`,
);

const selectByKey = rowStatement<ActivityKey, ActivityRow>(
  ['session', 'slot'],
  (names, values) => sql`with wanted (${names}) as (${values}) select activities.* from wanted cross join activities
    where activities.session = wanted.session and activities.slot = wanted.slot`,
);

/** The rows with these keys, by `idOf`. */
export async function readActivities(db: Db, keys: readonly ActivityKey[]): Promise<Map<string, ActivityRow>> {
  return new Map((await selectByKey(db, keys)).map((row) => [idOf(row), row]));
}

/** The activity that an event opens, carries on or closes. */
export function activityKeyOf(event: AuditEvent): ActivityKey | undefined {
  const kind = KIND_OF_TYPE.get(event.type);
  if (kind === undefined || event.session === undefined) return undefined;
  const fields = event as unknown as EventRecord;
  const field = KINDS[kind]!.idFields.find((name) => fields[name] !== undefined);
  return { kind, session: keyText(event.session), slot: slotOf(kind, field && fields[field]) };
}

/** The row that an opening event makes. */
export function openedBy(
  event: AuditEvent,
  key: ActivityKey | undefined = activityKeyOf(event),
): ActivityRow | undefined {
  if (!key || event.type !== KINDS[key.kind]!.opens) return undefined;
  const { target } = event as unknown as EventRecord;
  return {
    seq: event.seq,
    ...key,
    user: keyText(event.user ?? ''),
    node: event.node,
    target: typeof target === 'string' ? keyText(target) : null,
    startedAt: event.time,
    endSeq: null,
    bytesIn: 0,
    bytesOut: 0,
    cut: 0,
    opening: detailsOf(event),
    latest: null,
  };
}

/** What a progress or closing event leaves in its row. */
export function updatedBy(event: AuditEvent): Update {
  const { bytesIn, bytesOut } = event as unknown as EventRecord;
  const endSeq = event.type === KINDS[KIND_OF_TYPE.get(event.type)!]!.closes ? event.seq : null;
  return { endSeq, bytesIn: countOf(bytesIn), bytesOut: countOf(bytesOut), latest: detailsOf(event) };
}

function carriedOn(row: ActivityRow, event: AuditEvent): ActivityRow {
  if (event.type === 'recording.cut') return { ...row, cut: 1 };
  const update = updatedBy(event);
  return update.endSeq === null && row.endSeq !== null ? row : { ...row, ...update };
}

/**
 * Folds a batch first, so that its cost is a few statements however many events it has.
 * Gives the slots of the recordings that ended and are not listed.
 */
export async function projectActivities(db: Db, rows: RowWriter, events: AuditEvent[]): Promise<string[]> {
  const keys = events.map(activityKeyOf);
  const before = await readActivities(
    db,
    keys.filter((key) => key !== undefined),
  );
  const after = new Map<string, ActivityRow>();
  const unlisted: string[] = [];
  for (const [index, event] of events.entries()) {
    const key = keys[index];
    if (!key) continue;
    const id = idOf(key);
    const earlier = after.get(id) ?? before.get(id);
    const row = openedBy(event, key) ?? (earlier && carriedOn(earlier, event));
    if (row) after.set(id, row);
    else if (event.type === 'recording.end') unlisted.push(key.slot);
  }
  const openings: ActivityRow[] = [];
  const updates: ActivityRow[] = [];
  for (const [id, row] of after) {
    const earlier = before.get(id);
    if (earlier) rows.removed('activities', earlier);
    rows.added('activities', row);
    (earlier?.seq === row.seq ? updates : openings).push(row);
  }
  await insertOpenings(db, openings);
  await writeUpdates(db, updates);
  return unlisted;
}
