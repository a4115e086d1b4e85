import type { NewEvent } from '@sallyport/audit';
import type { Journal } from '../audit/journal.ts';
import type { Sealer } from '../sealing.ts';
import type { Store } from '../store.ts';

/** One sealed value for each user. Sealing a password's hash keeps a stolen database from being cracked. */
function perUser(journal: Journal, sealer: Sealer, kind: 'password' | 'totp'): Store['passwords'] {
  const table = kind === 'password' ? 'passwords' : 'totp';
  // A new secret has had none of its codes used.
  const fresh = kind === 'totp' ? { step: -1 } : {};
  return {
    async get(user) {
      const row = await journal.read.selectFrom(table).select('sealed').where('user', '=', user).executeTakeFirst();
      return row && sealer.open(`${kind}:${user}`, row.sealed);
    },
    set: (user, value, actor) =>
      journal.transact(async ({ rows, append }) => {
        await rows.put(table, { user, sealed: sealer.seal(`${kind}:${user}`, value), ...fresh });
        await append({ type: `${kind}.set`, user, actor } as NewEvent);
      }),
    delete: (user, actor) =>
      journal.transact(async ({ rows, append }) => {
        if ((await rows.remove(table, (where) => where('user', '=', user))).length === 0) return false;
        await append({ type: `${kind}.delete`, user, actor } as NewEvent);
        return true;
      }),
  };
}

export function passwords(journal: Journal, sealer: Sealer): Store['passwords'] {
  return perUser(journal, sealer, 'password');
}

export function totp(journal: Journal, sealer: Sealer): Store['totp'] {
  return {
    ...perUser(journal, sealer, 'totp'),
    consume: (user, step) =>
      journal.transact(async ({ db, rows }) => {
        const found = await db.selectFrom('totp').selectAll().where('user', '=', user).executeTakeFirst();
        if (!found || !(found.step < step)) return false;
        await rows.update('totp', found, { step });
        return true;
      }),
  };
}
