// Keeps the table of sessions, channels and the like in step with the events that open and close them.
import type { AuditEvent, EventRecord, EventType } from '@sallyport/audit';
import { sql } from 'kysely';
import { rowStatement } from '../database/row-statement.ts';
import { keyText, type ActivityRow, type Db } from '../database/schema.ts';

interface Kind {
  opens: EventType;
  closes: EventType;
  progress?: EventType;
  /** The first of these fields that an event has tells its activity from others of the kind in the session. */
  keys: string[];
}

export const KINDS: Record<string, Kind> = {
  session: { opens: 'session.start', closes: 'session.end', keys: [] },
  shell: { opens: 'shell.start', closes: 'shell.end', keys: ['channel'] },
  exec: { opens: 'exec.start', closes: 'exec.end', keys: ['channel'] },
  subsystem: { opens: 'subsystem.start', closes: 'subsystem.end', keys: ['channel'] },
  forward: { opens: 'forward.open', progress: 'forward.progress', closes: 'forward.close', keys: ['channel'] },
  listen: { opens: 'listen.open', closes: 'listen.close', keys: ['listener', 'bind'] },
  agent: { opens: 'agent.open', closes: 'agent.close', keys: ['channel'] },
  x11: { opens: 'x11.open', closes: 'x11.close', keys: ['channel'] },
  registration: { opens: 'target.register', closes: 'target.unregister', keys: ['target'] },
  recording: { opens: 'recording.start', closes: 'recording.end', keys: ['recording'] },
};

const KIND_OF_TYPE = new Map(
  Object.entries(KINDS).flatMap(([name, kind]) => [kind.opens, kind.progress, kind.closes].map((type) => [type, name])),
);
const IN_COLUMNS = new Set(['seq', 'node', 'type', 'session', 'user', 'v', 'prev', 'hash', 'truncated']);
/** A list shows this much of a command. Its event has it whole. */
const MAX_DETAIL_LENGTH = 4096;

type Update = Pick<ActivityRow, 'session' | 'slot' | 'endSeq' | 'latest'> & Record<'bytesIn' | 'bytesOut', number>;

export function slotOf(kind: string, key: unknown): string {
  return keyText(`${kind}:${String(key ?? '')}`);
}

export function detailsOf(event: AuditEvent): string {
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
    "bytesIn" = excluded."bytesIn", "bytesOut" = excluded."bytesOut",
    opening = excluded.opening, latest = excluded.latest`,
);

const applyUpdates = rowStatement<Update>(
  ['session', 'slot', 'endSeq', 'bytesIn', 'bytesOut', 'latest'],
  (names, values) => sql`with changes (${names}) as (${values})
    update activities set "endSeq" = cast(changes."endSeq" as bigint), latest = changes.latest,
      "bytesIn" = cast(changes."bytesIn" as bigint), "bytesOut" = cast(changes."bytesOut" as bigint)
    from changes where activities.session = changes.session and activities.slot = changes.slot
      and (changes."endSeq" is not null or activities."endSeq" is null)`,
);

/** The activity that an event opens, carries on or closes. */
function placeOf(event: AuditEvent): Pick<ActivityRow, 'kind' | 'session' | 'slot'> | undefined {
  const kind = KIND_OF_TYPE.get(event.type);
  if (kind === undefined || event.session === undefined) return undefined;
  const fields = event as unknown as EventRecord;
  const key = KINDS[kind]!.keys.find((name) => fields[name] !== undefined);
  return { kind, session: keyText(event.session), slot: slotOf(kind, key && fields[key]) };
}

/** The row that an opening event makes. */
export function openedBy(event: AuditEvent): ActivityRow | undefined {
  const place = placeOf(event);
  if (!place || event.type !== KINDS[place.kind]!.opens) return undefined;
  const { target } = event as unknown as EventRecord;
  return {
    seq: event.seq,
    ...place,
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

/** Folds a batch first, so that its cost is a few statements however many events it has. */
export async function projectActivities(db: Db, events: AuditEvent[]): Promise<void> {
  const openings = new Map<string, ActivityRow>();
  const updates = new Map<string, Update>();
  for (const event of events) {
    const opened = openedBy(event);
    const place = opened ?? placeOf(event);
    if (!place) continue;
    const { kind, session, slot } = place;
    const id = `${session}\0${slot}`;
    if (opened) {
      updates.delete(id);
      openings.set(id, opened);
      continue;
    }
    const { bytesIn, bytesOut } = event as unknown as EventRecord;
    const endSeq = event.type === KINDS[kind]!.closes ? event.seq : null;
    const update = {
      session,
      slot,
      endSeq,
      bytesIn: countOf(bytesIn),
      bytesOut: countOf(bytesOut),
      latest: detailsOf(event),
    };
    const earlier = openings.get(id) ?? updates.get(id);
    if (!earlier) updates.set(id, update);
    else if (endSeq !== null || earlier.endSeq === null) Object.assign(earlier, update);
  }
  await insertOpenings(db, [...openings.values()]);
  await applyUpdates(db, [...updates.values()]);
  for (const event of events) {
    if (event.type !== 'recording.cut') continue;
    await db
      .updateTable('activities')
      .set({ cut: 1 })
      .where('session', '=', keyText(event.session ?? ''))
      .where('slot', '=', slotOf('recording', event.recording))
      .execute();
  }
}
