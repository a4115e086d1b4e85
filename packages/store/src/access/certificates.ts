import type { Journal } from '../journal/journal.ts';
import { mapPage, now, pageBy, timeOf } from '../database/paging.ts';
import { StoreError } from '../errors.ts';
import type { HeldCredentials } from '../records.ts';
import type { Store } from '../store.ts';
import { withdraw, without } from './dormant-credentials.ts';

export function certificates(journal: Journal): Store['certificates'] {
  const all = journal.read.selectFrom('certificates');
  return {
    record: ({ serial, user, keyId, fingerprint, principals, expiresAt, authority = null }, actor) =>
      journal.transact(async ({ db, rows, append }) => {
        if (await db.selectFrom('certificates').select('serial').where('serial', '=', serial).executeTakeFirst()) {
          throw new StoreError('CONFLICT', `A certificate with the serial ${serial} exists`);
        }
        const issued = { serial, user, keyId, fingerprint, principals, expiresAt: timeOf(expiresAt, '"expiresAt"') };
        const certificate = { ...issued, createdBy: actor, createdAt: now(), revokedAt: null };
        await rows.insert('certificates', { ...certificate, authority, principals: JSON.stringify(principals) });
        await append({ type: 'certificate.issue', actor, ...issued });
        return certificate;
      }),
    async list(query = {}) {
      const select = (query.user ? all.where('user', '=', query.user) : all).selectAll();
      const page = await pageBy(select, 'serial', 'name', query);
      return mapPage(page, ({ authority: _authority, ...row }) => ({
        ...row,
        principals: JSON.parse(row.principals) as string[],
      }));
    },
    revoke: (serial, actor, reason) =>
      journal.transact(async (transaction) => {
        const { db, rows, append, publish } = transaction;
        const found = await db.selectFrom('certificates').selectAll().where('serial', '=', serial).executeTakeFirst();
        if (
          !found ||
          (found.revokedAt !== null && !(await withdraw(transaction, (held) => without(held, 'certificates', serial))))
        )
          return false;
        await rows.update('certificates', found, { revokedAt: now() });
        await append({ type: 'certificate.revoke', actor, user: found.user, serial, reason });
        await publish('certificates');
        return true;
      }),
    async holders() {
      const columns = ['user', 'fingerprint', 'authority'] as const;
      const latest = all.select(({ fn }) => [...columns, fn.max('expiresAt').as('expiresAt')]).groupBy(columns);
      return Map.groupBy(await latest.where('revokedAt', 'is', null).execute(), ({ user }) => user);
    },
    async details(serials) {
      if (serials.length === 0) return new Map();
      const departures = journal.read.selectFrom('departures').select('held').where('state', '=', 'dormant');
      const held = await departures.where('dormantUntil', '>', now()).execute();
      const dormant = new Set(held.flatMap((row) => (JSON.parse(row.held) as HeldCredentials).certificates));
      const found = await all.select(['serial', 'authority']).where('serial', 'in', serials).execute();
      return new Map(found.map(({ serial, authority }) => [serial, { authority, isDormant: dormant.has(serial) }]));
    },
    async certified(fingerprints) {
      if (fingerprints.length === 0) return [];
      const found = await all.select('fingerprint').distinct().where('fingerprint', 'in', fingerprints).execute();
      return found.map(({ fingerprint }) => fingerprint);
    },
    revoked: async () =>
      (await all.select('serial').where('revokedAt', 'is not', null).execute()).map((row) => row.serial),
  };
}
