import type { Journal } from '../audit/journal.ts';
import { now, pageBy } from '../database/paging.ts';
import type { Db } from '../database/schema.ts';
import type { Sealer } from '../sealing.ts';
import type { Store } from '../store.ts';

export function secrets(journal: Journal, sealer: Sealer): Store['secrets'] {
  async function read(db: Db, name: string): Promise<string | undefined> {
    const row = await db.selectFrom('secrets').select('sealed').where('name', '=', name).executeTakeFirst();
    return row && sealer.open(`secret:${name}`, row.sealed);
  }

  async function write(db: Db, name: string, value: string): Promise<void> {
    const fields = { sealed: sealer.seal(`secret:${name}`, value), updatedAt: now() };
    await db
      .insertInto('secrets')
      .values({ name, ...fields })
      .onConflict((conflict) => conflict.column('name').doUpdateSet(fields))
      .execute();
  }

  return {
    get: (name) => read(journal.read, name),
    ensure: async (name, value) =>
      (await read(journal.read, name)) ??
      journal.database.write(async (db) => (await read(db, name)) ?? write(db, name, value).then(() => value)),
    set: (name, value, actor) =>
      journal.transact(async ({ db, append, publish }) => {
        await write(db, name, value);
        await append({ type: 'secret.set', actor, name });
        await publish('secrets', { name });
      }),
    replace: (name, { from, to, cause }, actor) =>
      journal.transact(async ({ db, append, publish }) => {
        if ((await read(db, name)) !== from) return false;
        await write(db, name, to);
        await append(cause, { type: 'secret.set', actor, name });
        await publish('secrets', { name });
        return true;
      }),
    delete: (name, actor) =>
      journal.transact(async ({ db, append, publish }) => {
        if (!(await db.deleteFrom('secrets').where('name', '=', name).returning('name').executeTakeFirst()))
          return false;
        await append({ type: 'secret.delete', actor, name });
        await publish('secrets', { name });
        return true;
      }),
    list: (query = {}) =>
      pageBy(journal.read.selectFrom('secrets').select(['name', 'updatedAt']), 'name', 'name', query),
  };
}
