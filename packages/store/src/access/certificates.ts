import type { Journal } from '../audit/journal.ts';
import { mapPage, now, pageBy, timeOf } from '../database/paging.ts';
import { StoreError } from '../errors.ts';
import type { Store } from '../store.ts';

export function certificates(journal: Journal): Store['certificates'] {
  const all = journal.read.selectFrom('certificates');
  return {
    record: ({ serial, user, keyId, fingerprint, principals, expiresAt }, actor) =>
      journal.transact(async ({ db, append }) => {
        if (await db.selectFrom('certificates').select('serial').where('serial', '=', serial).executeTakeFirst()) {
          throw new StoreError('CONFLICT', `A certificate with the serial ${serial} exists`);
        }
        const issued = { serial, user, keyId, fingerprint, principals, expiresAt: timeOf(expiresAt, '"expiresAt"') };
        const certificate = { ...issued, createdBy: actor, createdAt: now(), revokedAt: null };
        await db
          .insertInto('certificates')
          .values({ ...certificate, principals: JSON.stringify(principals) })
          .execute();
        await append({ type: 'certificate.issue', actor, ...issued });
        return certificate;
      }),
    async list(query = {}) {
      const select = (query.user ? all.where('user', '=', query.user) : all).selectAll();
      const page = await pageBy(select, 'serial', 'name', query);
      return mapPage(page, (row) => ({ ...row, principals: JSON.parse(row.principals) as string[] }));
    },
    revoke: (serial, actor, reason) =>
      journal.transact(async ({ db, append, publish }) => {
        const revoked = await db
          .updateTable('certificates')
          .set({ revokedAt: now() })
          .where('serial', '=', serial)
          .where('revokedAt', 'is', null)
          .returning('user')
          .executeTakeFirst();
        if (!revoked) return false;
        await append({ type: 'certificate.revoke', actor, user: revoked.user, serial, reason });
        await publish('certificates');
        return true;
      }),
    revoked: async () =>
      (await all.select('serial').where('revokedAt', 'is not', null).execute()).map((row) => row.serial),
  };
}
