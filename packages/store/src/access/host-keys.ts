import type { Journal } from '../audit/journal.ts';
import { now, pageBy } from '../database/paging.ts';
import type { Db } from '../database/schema.ts';
import type { Store } from '../store.ts';

async function keyOf(db: Db, target: string): Promise<string | undefined> {
  return (await db.selectFrom('hostKeys').select('key').where('target', '=', target).executeTakeFirst())?.key;
}

export function hostKeys(journal: Journal): Store['hostKeys'] {
  return {
    get: (target) => keyOf(journal.read, target),
    trust: async (target, key) =>
      (await keyOf(journal.read, target)) ??
      journal.transact(async ({ db, append }) => {
        const raced = await keyOf(db, target);
        if (raced !== undefined) return raced;
        await db.insertInto('hostKeys').values({ target, key, createdAt: now() }).execute();
        await append({ type: 'hostkey.trust', target, key });
        return key;
      }),
    forget: (target, actor) =>
      journal.transact(async ({ db, append }) => {
        if ((await keyOf(db, target)) === undefined) return false;
        await db.deleteFrom('hostKeys').where('target', '=', target).execute();
        await append({ type: 'hostkey.forget', actor, target });
        return true;
      }),
    list: (query = {}) => pageBy(journal.read.selectFrom('hostKeys').selectAll(), 'target', 'name', query),
  };
}
