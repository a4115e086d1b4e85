import type { Journal } from '../journal/journal.ts';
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
      journal.transact(async ({ db, rows, append }) => {
        const raced = await keyOf(db, target);
        if (raced !== undefined) return raced;
        await rows.insert('hostKeys', { target, key, createdAt: now() });
        await append({ type: 'hostkey.trust', target, key });
        return key;
      }),
    forget: (target, actor) =>
      journal.transact(async ({ rows, append }) => {
        if ((await rows.remove('hostKeys', (where) => where('target', '=', target))).length === 0) return false;
        await append({ type: 'hostkey.forget', actor, target });
        return true;
      }),
    list: (query = {}) => pageBy(journal.read.selectFrom('hostKeys').selectAll(), 'target', 'name', query),
  };
}
