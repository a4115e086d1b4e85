import { sql } from 'kysely';
import { openSessions } from '../activities/query.ts';
import type { Journal } from '../journal/journal.ts';
import type { Store } from '../store.ts';

/** A `session.start` is written or refused well within this time, unless its node has died. */
const SEAT_MS = 30_000;

export function seats(journal: Journal): Store['seats'] {
  return {
    take: ({ session, user, limit, here }) =>
      journal.transact(async ({ db, rows }) => {
        const now = Date.now();
        await rows.remove(
          'seats',
          () => sql<boolean>`abs("takenAt" - ${now}) > ${SEAT_MS}
            or exists (select 1 from activities where activities.session = seats.session)`,
        );
        const others = [
          ...(await openSessions(db).where('user', '=', user).where('node', '!=', journal.node).execute()),
          ...(await db.selectFrom('seats').select('session').where('user', '=', user).execute()),
        ];
        if (new Set([...here, ...others.map((other) => other.session)]).size >= limit) return false;
        await rows.insert('seats', { session, user, takenAt: now });
        return true;
      }),
    release: (session) =>
      journal.transact(
        async ({ rows }) => void (await rows.remove('seats', (where) => where('session', '=', session))),
      ),
  };
}
