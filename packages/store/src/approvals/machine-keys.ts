import type { NewEvent } from '@sallyport/audit';
import type { MachineKey, MachineKeys } from '../approval-records.ts';
import { now } from '../database/paging.ts';
import { type Db, inSlices, keyText, type Tables } from '../database/schema.ts';
import { StoreError } from '../errors.ts';
import type { Journal, Transaction } from '../journal/journal.ts';
import { newId } from './ids.ts';

/** Each new key clears away this many rows that are of no more use. */
const PURGED_AT_ONCE = 50;

const conflict = (message: string): StoreError => new StoreError('CONFLICT', message);
const read = ({ body }: Tables['machineKeys']): MachineKey => JSON.parse(body) as MachineKey;

function creationOf(key: MachineKey): NewEvent {
  const { id, user, fingerprint, source, expiresAt } = key;
  const common = { user, key: id, fingerprint, source, expiresAt };
  if (key.kind === 'agent') {
    const { agent, targets, login, commands, asks } = key;
    const limits = { targets, login, commands: commands && JSON.stringify(commands), asks };
    return { type: 'agentkey.create', ...common, agent, ...limits };
  }
  const { iss, sub } = key.claims;
  const token = { issuer: String(iss), subject: typeof sub === 'string' ? sub : null };
  return { type: 'workload.sign-in', ...common, ...token, claims: JSON.stringify(key.claims) };
}

async function assertRoom(db: Db, key: MachineKey, limit: number): Promise<void> {
  const live = db.selectFrom('machineKeys').where('holder', '=', keyText(key.holder)).where('endsAt', '>', now());
  const last = await live
    .select('id')
    .limit(1)
    .offset(limit - 1)
    .executeTakeFirst();
  if (last)
    throw conflict(`${key.user} has ${limit} ${key.kind === 'agent' ? 'agents' : 'leases'}, which is the limit`);
  if (key.kind !== 'agent') return;
  for (const other of (await live.selectAll().execute()).map(read)) {
    if (other.kind !== 'agent') continue;
    if (other.agent === key.agent) throw conflict(`You have an agent named ${key.agent}. End it, or take another name`);
    if (other.fingerprint === key.fingerprint) throw conflict(`Your agent ${other.agent} has this key`);
  }
}

async function purge({ db, rows }: Transaction): Promise<void> {
  const over = db.selectFrom('machineKeys').select('id').where('keepUntil', '<=', now()).limit(PURGED_AT_ONCE);
  await rows.remove('machineKeys', (where) => where('id', 'in', over));
}

export function machineKeys(journal: Journal): MachineKeys {
  return {
    add: (wanted, { limit, token }) =>
      journal.transact(async (transaction) => {
        const { db, rows, append, publish } = transaction;
        const key = { id: newId(), ...wanted, createdAt: now() };
        if (token && (await db.selectFrom('machineKeys').select('id').where('token', '=', token.id).execute())[0]) {
          throw conflict('This token was used already. Each works once');
        }
        await assertRoom(db, key, limit);
        await purge(transaction);
        const { id, holder, expiresAt: endsAt } = key;
        const keepUntil = token && token.until > endsAt ? token.until : endsAt;
        const columns = { id, holder: keyText(holder), token: token?.id ?? null, endsAt, keepUntil };
        await rows.insert('machineKeys', { ...columns, body: JSON.stringify(key) });
        await append(creationOf(key));
        await publish('machineKeys', { ids: [id] });
        return key;
      }),
    end: (id, reason, actor) =>
      journal.transact(async ({ db, rows, append, publish }) => {
        const row = await db.selectFrom('machineKeys').selectAll().where('id', '=', keyText(id)).executeTakeFirst();
        if (!row || row.endsAt <= now()) return false;
        const key = read(row);
        const facts = { user: key.user, actor, key: id, fingerprint: key.fingerprint, reason };
        // Before every time, so that a node whose clock is behind does not take it for live.
        await rows.update('machineKeys', row, { endsAt: '' });
        await append(
          key.kind === 'agent'
            ? { type: 'agentkey.end', agent: key.agent, ...facts }
            : { type: 'workload.end', ...facts },
        );
        await publish('machineKeys', { ids: [id] });
        return true;
      }),
    async live(ids) {
      const live = journal.read.selectFrom('machineKeys').selectAll().where('endsAt', '>', now());
      if (!ids) return (await live.execute()).map(read);
      const found: Tables['machineKeys'][] = [];
      for (const slice of inSlices(ids)) found.push(...(await live.where('id', 'in', slice).execute()));
      return found.map(read);
    },
  };
}
