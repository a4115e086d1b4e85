import { sql, type RawBuilder } from 'kysely';
import type { Journal } from '../audit/journal.ts';
import { inSlices, keyText } from '../database/schema.ts';
import type { Store } from '../store.ts';

const MAX_ACCOUNTS = 10_000;

export function room({ database }: Journal): Store['room'] {
  return {
    measure: (exact = false) => database.measure(exact),
    charge: (day, amounts) =>
      database.write(async (db) => {
        for (const slice of inSlices(amounts)) {
          const rows = slice.map(({ account, bytes, recorded }) => ({
            account: keyText(account),
            day,
            bytes,
            recorded,
          }));
          const added = {
            bytes: sql<number>`usage.bytes + excluded.bytes`,
            recorded: sql<number>`usage.recorded + excluded.recorded`,
          };
          await db
            .insertInto('usage')
            .values(rows)
            .onConflict((conflict) => conflict.columns(['account', 'day']).doUpdateSet(added))
            .execute();
        }
      }),
    usage(day) {
      const onDay = (column: string): RawBuilder<number> =>
        sql<number>`cast(sum(case when day = ${day} then ${sql.ref(column)} else 0 end) as bigint)`;
      return database.read
        .selectFrom('usage')
        .select(['account', onDay('bytes').as('bytes'), onDay('recorded').as('recorded')])
        .select(sql<number>`cast(sum(bytes) as bigint)`.as('totalBytes'))
        .groupBy('account')
        .orderBy('totalBytes', 'desc')
        .limit(MAX_ACCOUNTS)
        .execute();
    },
    forget: (beforeDay) =>
      database.write(async (db) => void (await db.deleteFrom('usage').where('day', '<', beforeDay).execute())),
  };
}
