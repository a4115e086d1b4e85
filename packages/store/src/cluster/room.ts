import { setImmediate as breathe } from 'node:timers/promises';
import { sql, type RawBuilder } from 'kysely';
import type { Journal } from '../journal/journal.ts';
import { keyText } from '../database/schema.ts';
import type { Store } from '../store.ts';

const MAX_CONSUMERS = 10_000;
const ROWS_PER_FORGET = 100;

export function room(journal: Journal): Store['room'] {
  const { database } = journal;
  return {
    measure: (exact = false) => database.measure(exact),
    charge: (day, amounts) =>
      journal.transact(async ({ db, rows }) => {
        const onDay = db.selectFrom('usage').selectAll().where('day', '=', day);
        for (const { consumer, bytes, recorded } of amounts) {
          const account = keyText(consumer);
          const found = await onDay.where('account', '=', account).executeTakeFirst();
          if (!found) await rows.insert('usage', { account, day, bytes, recorded });
          else await rows.update('usage', found, { bytes: found.bytes + bytes, recorded: found.recorded + recorded });
        }
      }),
    async usage(day) {
      const onDay = (column: string): RawBuilder<number> =>
        sql<number>`cast(sum(case when day = ${day} then ${sql.ref(column)} else 0 end) as bigint)`;
      const rows = await database.read
        .selectFrom('usage')
        .select(['account as consumer', onDay('bytes').as('bytes'), onDay('recorded').as('recorded')])
        .select(sql<number>`cast(sum(bytes) as bigint)`.as('totalBytes'))
        .groupBy('account')
        .orderBy('totalBytes', 'desc')
        .limit(MAX_CONSUMERS)
        .execute();
      // The archive may give bytes back before a node has saved its charge for them.
      return rows.map((row) => ({ ...row, bytes: Math.max(0, row.bytes), totalBytes: Math.max(0, row.totalBytes) }));
    },
    async forget(beforeDay) {
      const old = sql<boolean>`(account, day) in
        (select account, day from usage where day < ${beforeDay} limit ${ROWS_PER_FORGET})`;
      while ((await journal.transact(({ rows }) => rows.remove('usage', () => old))).length > 0) await breathe();
    },
  };
}
