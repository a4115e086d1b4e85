// What one user has done where, and when last.
import { setImmediate as breathe } from 'node:timers/promises';
import { now } from '../database/paging.ts';
import { type ActivityRow, type Db, keyText } from '../database/schema.ts';
import { KINDS } from './rows.ts';

export interface Use {
  /** Null for a tunnel or listener on the gateway. */
  target: string | null;
  login: string | null;
  /** As a rule names it. */
  action: string;
  rule: string | null;
  /** When the last one ended. Now, while one is open. */
  lastAt: string;
}

const ACTIONS: Record<string, string> = {
  shell: 'shell',
  exec: 'exec',
  subsystem: 'subsystem',
  forward: 'connect',
  listen: 'listen',
  agent: 'agent',
  x11: 'x11',
  guest: 'watch',
};
const OPENINGS = Object.keys(ACTIONS).map((kind) => KINDS[kind]!.opens);
/** SQLite blocks its thread during a statement, so each must be short. */
const ROWS_PER_STEP = 2000;

const COLUMNS = ['kind', 'activities.target', 'opening', 'endSeq', 'latest'] as const;

type Row = Pick<ActivityRow, 'kind' | 'target' | 'opening' | 'endSeq' | 'latest'>;

function note(uses: Map<string, Use>, { kind, target, opening, endSeq, latest }: Row): void {
  const { login = null, rule = null, subsystem, route, bind, mode } = JSON.parse(opening) as Record<string, string>;
  // An inspected jump only leads to a login, and what is done there has events of its own.
  if (!Object.hasOwn(ACTIONS, kind) || route === 'inspected') return;
  const action = subsystem === 'sftp' ? 'sftp' : bind === undefined ? (mode ?? ACTIONS[kind]!) : 'listen';
  const lastAt = endSeq === null ? now() : (JSON.parse(latest!) as { time: string }).time;
  const key = JSON.stringify([target, login, action, rule]);
  if ((uses.get(key)?.lastAt ?? '') < lastAt) uses.set(key, { target, login, action, rule, lastAt });
}

export async function listUses(db: Db, name: string): Promise<Use[]> {
  const user = keyText(name);
  const uses = new Map<string, Use>();
  // The expression keeps SQLite to the index of users.
  const openings = db
    .selectFrom('events')
    .innerJoin('activities', 'activities.seq', 'events.seq')
    .select(['events.seq', ...COLUMNS])
    .where('events.user', '=', user)
    .where((where) => where(where('events.type', '||', ''), 'in', OPENINGS));
  for (let after: number | undefined = 0; after !== undefined; await breathe()) {
    const rest = openings.where('events.seq', '>', after).orderBy('events.seq');
    const rows: (Row & { seq: number })[] = await rest.limit(ROWS_PER_STEP).execute();
    for (const row of rows) note(uses, row);
    after = rows[ROWS_PER_STEP - 1]?.seq;
  }
  // A long activity outlives its opening event, which retention may have removed.
  const firstEvent = db.selectFrom('events').select('seq').orderBy('seq').limit(1);
  const older = db.selectFrom('activities').select(COLUMNS).where('seq', '<', firstEvent);
  for (const row of await older.where('user', '=', user).execute()) note(uses, row);
  return [...uses.values()];
}
