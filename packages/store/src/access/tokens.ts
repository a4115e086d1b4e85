import { createHash, randomBytes } from 'node:crypto';
import type { Journal } from '../audit/journal.ts';
import { now, pageBy } from '../database/paging.ts';
import { StoreError } from '../errors.ts';
import type { Store } from '../store.ts';
import { beginLifetime, unexpired } from './expiry.ts';

/** Lets secret scanners know a token. */
const TOKEN_PREFIX = 'spt_';

/** A token has 256 random bits, so a fast hash is enough. */
function hashOf(token: string): string {
  return createHash('sha256').update(token).digest('hex');
}

export function tokens(journal: Journal): Store['tokens'] {
  const all = journal.read.selectFrom('tokens').select(['id', 'name', 'role', 'createdBy', 'createdAt', 'expiresAt']);
  return {
    create: ({ name, role, expiresAt }, actor) =>
      journal.transact(async ({ db, rows, append, publish }) => {
        const record = { name, role, ...beginLifetime(actor, expiresAt) };
        const token = TOKEN_PREFIX + randomBytes(32).toString('base64url');
        await rows.remove('tokens', (where) => where('expiresAt', '<=', now()));
        if (await db.selectFrom('tokens').select('id').where('name', '=', name).executeTakeFirst()) {
          throw new StoreError('CONFLICT', `A token named "${name}" exists. Revoke it, or choose another name.`);
        }
        await rows.insert('tokens', { ...record, hash: hashOf(token) });
        await append({ type: 'token.create', actor, tokenId: record.id, name, role, expiresAt: record.expiresAt });
        await publish('tokens');
        return { ...record, token };
      }),
    authenticate: (token) => all.where('hash', '=', hashOf(token)).where(unexpired()).executeTakeFirst(),
    list: (query = {}) => pageBy(all.where(unexpired()), 'id', 'name', query),
    revoke: (idOrName, actor) =>
      journal.transact(async ({ rows, append, publish }) => {
        for (const column of ['id', 'name'] as const) {
          const [removed] = await rows.remove('tokens', (where) => where(column, '=', idOrName));
          if (!removed) continue;
          await append({ type: 'token.revoke', actor, tokenId: removed.id, name: removed.name });
          await publish('tokens');
          return true;
        }
        return false;
      }),
  };
}
