import type { Journal } from '../journal/journal.ts';
import { now, pageBy } from '../database/paging.ts';
import type { Db } from '../database/schema.ts';
import type { RowWriter } from '../integrity/row-writer.ts';
import type { Sealer } from '../sealing.ts';
import type { Store } from '../store.ts';

export function secrets(journal: Journal, sealer: Sealer): Store['secrets'] {
  async function read(db: Db, name: string): Promise<string | undefined> {
    const row = await db.selectFrom('secrets').select('sealed').where('name', '=', name).executeTakeFirst();
    return row && sealer.open(`secret:${name}`, row.sealed);
  }

  function write(rows: RowWriter, name: string, value: string): Promise<void> {
    return rows.put('secrets', { name, sealed: sealer.seal(`secret:${name}`, value), updatedAt: now() });
  }

  return {
    get: (name) => read(journal.read, name),
    ensure: async (name, value) =>
      (await read(journal.read, name)) ??
      journal.transact(async ({ db, rows }) => (await read(db, name)) ?? write(rows, name, value).then(() => value)),
    set: (name, value, actor) =>
      journal.transact(async ({ rows, append, publish }) => {
        await write(rows, name, value);
        await append({ type: 'secret.set', actor, name });
        await publish('secrets', { name });
      }),
    replace: (name, { from, to, cause }, actor) =>
      journal.transact(async ({ db, rows, append, publish }) => {
        if ((await read(db, name)) !== from) return false;
        await write(rows, name, to);
        await append(cause, { type: 'secret.set', actor, name });
        await publish('secrets', { name });
        return true;
      }),
    delete: (name, actor) =>
      journal.transact(async ({ rows, append, publish }) => {
        if ((await rows.remove('secrets', (where) => where('name', '=', name))).length === 0) return false;
        await append({ type: 'secret.delete', actor, name });
        await publish('secrets', { name });
        return true;
      }),
    list: (query = {}) =>
      pageBy(journal.read.selectFrom('secrets').select(['name', 'updatedAt']), 'name', 'name', query),
  };
}
