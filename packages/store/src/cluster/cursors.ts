import { sql } from 'kysely';
import type { Journal } from '../audit/journal.ts';
import type { Db } from '../database/schema.ts';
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

export function cursors({ database, node }: Journal): Store['cursors'] {
  return {
    async get(name) {
      return (
        (await database.read.selectFrom('cursors').select('seq').where('name', '=', name).executeTakeFirst())?.seq ?? 0
      );
    },
    async set(name, seq) {
      const upsert = sql`insert into cursors (name, seq) values (${name}, ${seq})
        on conflict (name) do update set seq = excluded.seq where cursors.seq < excluded.seq`;
      await database.writeAlongside((db) => upsert.execute(db));
    },
    async claim(name) {
      const owner =
        (await runningOwner(database.read, name)) ??
        (await database.write(async (db) => {
          const raced = await runningOwner(db, name);
          if (raced !== undefined) return raced;
          await sql`insert into cursors (name, seq, node) values (${name}, 0, ${node})
            on conflict (name) do update set node = excluded.node`.execute(db);
          return node;
        }));
      return owner === node;
    },
  };
}
