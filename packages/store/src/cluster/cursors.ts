import type { Journal } from '../journal/journal.ts';
import type { Db, Tables } from '../database/schema.ts';
import type { Store } from '../store.ts';

async function runningOwner(db: Db, name: string): Promise<string | undefined> {
  const row = await db
    .selectFrom('cursors')
    .innerJoin('nodes', 'nodes.id', 'cursors.node')
    .select('nodes.id')
    .where('name', '=', name)
    .where('state', '=', 'running')
    .executeTakeFirst();
  return row?.id;
}

async function cursorOf(db: Db, name: string): Promise<Tables['cursors']> {
  const found = await db.selectFrom('cursors').selectAll().where('name', '=', name).executeTakeFirst();
  return found ?? { name, seq: 0, node: null };
}

export function cursors(journal: Journal): Store['cursors'] {
  const { node } = journal;
  return {
    get: async (name) => (await cursorOf(journal.read, name)).seq,
    set: (name, seq) =>
      journal.transact(async ({ db, rows }) => {
        const found = await cursorOf(db, name);
        if (found.seq < seq) await rows.put('cursors', { ...found, seq });
      }),
    owner: (name) => runningOwner(journal.read, name),
    async claim(name) {
      const owner =
        (await runningOwner(journal.read, name)) ??
        (await journal.transact(async ({ db, rows }) => {
          const raced = await runningOwner(db, name);
          if (raced !== undefined) return raced;
          await rows.put('cursors', { ...(await cursorOf(db, name)), node });
          return node;
        }));
      return owner === node;
    },
  };
}
