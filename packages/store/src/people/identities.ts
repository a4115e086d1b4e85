import { foldCase } from '@sallyport/audit';
import { identityHolder } from '../access/stamp.ts';
import { mayContain } from '../database/may-contain.ts';
import { now, pageBy, pageWhere } from '../database/paging.ts';
import { type IdentityRow, inSlices } from '../database/schema.ts';
import { StoreError } from '../errors.ts';
import type { Journal, Transaction } from '../journal/journal.ts';
import type { Identities, StoredIdentity } from '../people-records.ts';
import type { Sealer } from '../sealing.ts';
import { announceIdentities, cutOff, heldName, identityRow, wholeIdentities } from './identity-rows.ts';
import { leases } from './leases.ts';
import { ownerOfName, signIns } from './sign-ins.ts';

const isInScim = ({ scim, state }: IdentityRow): boolean => scim !== null && state !== 'deleted';

async function forget(transaction: Transaction, row: IdentityRow, actor: string): Promise<void> {
  const { rows, append, publish } = transaction;
  const { id } = row;
  await cutOff(transaction, row, { remove: true, reason: 'the identity was removed' }, actor);
  await rows.remove('scimMembers', (where) => where('identity', '=', id));
  await rows.remove('identities', (where) => where('id', '=', id));
  if ((await rows.remove('totp', (where) => where('user', '=', identityHolder(id)))).length > 0) {
    await append({ type: 'totp.delete', user: row.name, actor });
    await publish('credentials');
  }
  await append({ type: 'identity.change', user: heldName(row), actor, identity: id, change: 'forget' });
}

/** Two rows are one person. The one that SCIM knows remains, since the provider has its id. Gives that one. */
async function merge(
  transaction: Transaction,
  row: IdentityRow,
  owner: IdentityRow,
  actor: string,
): Promise<IdentityRow> {
  if (isInScim(row) && isInScim(owner)) {
    throw new StoreError(
      'CONFLICT',
      `SCIM has both ${row.id} and ${owner.id}. Delete one of them at the provider first`,
    );
  }
  if (!isInScim(owner)) return forget(transaction, owner, actor).then(() => row);
  await forget(transaction, row, actor);
  const reason = 'the identity was linked to another account';
  const { issuer, subject, objectId, claimed } = row;
  return { ...(await cutOff(transaction, owner, { remove: true, reason }, actor)), issuer, subject, objectId, claimed };
}

export function identities(journal: Journal, sealer: Sealer): Identities {
  const all = journal.read.selectFrom('identities').selectAll();
  return {
    ...signIns(journal, sealer),
    ...leases(journal),
    async get(ids) {
      const found: StoredIdentity[] = [];
      for (const slice of inSlices(ids)) {
        found.push(...(await wholeIdentities(journal.read, await all.where('id', 'in', slice).execute())));
      }
      return found;
    },
    async list({ q, ...query } = {}) {
      const part = foldCase(q ?? '');
      const select = part ? all.where(mayContain(journal.database.engine, 'name', part)) : all;
      const hasPart = ({ name }: IdentityRow): boolean => foldCase(name).includes(part);
      const { items, next } = await pageWhere(query, (page) => pageBy(select, 'id', 'name', page), hasPart);
      return { items: await wholeIdentities(journal.read, items), next };
    },
    link: (id, { name, linkedIn }, actor) =>
      journal.transact(async (transaction) => {
        const row = await identityRow(transaction.db, id);
        if (!row?.subject) throw new StoreError('CONFLICT', 'An identity can be linked once its person has signed in');
        const owner = await ownerOfName(transaction.db, name, id);
        const namedAt = (owner ?? (row.name === name ? row : undefined))?.namedAt ?? now();
        const kept = owner ? await merge(transaction, row, owner, actor) : row;
        // The operator has said who SCIM's user is.
        const externalId = kept.externalId ?? (kept.scim === null ? null : kept.subject);
        await transaction.rows.put('identities', {
          ...kept,
          name,
          holdsName: 1,
          namedAt,
          linkedIn,
          externalId,
          updatedAt: now(),
        });
        if (row.holdsName && row.name !== name) {
          await transaction.append({
            type: 'identity.change',
            user: row.name,
            actor,
            identity: id,
            change: 'rename',
            detail: name,
          });
        }
        const detail = `the subject ${row.subject} is ${linkedIn === null ? 'the identity' : 'the user'} ${name}`;
        await transaction.append({
          type: 'identity.change',
          user: name,
          actor,
          identity: kept.id,
          change: 'link',
          detail,
        });
        await announceIdentities(transaction, owner ? [id, owner.id] : [id]);
        return kept.id;
      }),
    forget: (id, actor) =>
      journal.transact(async (transaction) => {
        const row = await identityRow(transaction.db, id);
        if (!row) return false;
        await forget(transaction, row, actor);
        await announceIdentities(transaction, [id]);
        return true;
      }),
  };
}
