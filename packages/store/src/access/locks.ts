import type { Journal } from '../journal/journal.ts';
import { pageBy } from '../database/paging.ts';
import { StoreError } from '../errors.ts';
import type { Lock } from '../records.ts';
import type { Store } from '../store.ts';
import { beginLifetime, unexpired } from './expiry.ts';

type Subject = Pick<Lock, 'user' | 'key' | 'target' | 'network' | 'reason'>;

function subjectOf({ user, key, target, network, reason }: Partial<Subject>): Subject {
  return {
    user: user || null,
    key: key || null,
    target: target || null,
    network: network || null,
    reason: reason ?? null,
  };
}

export function locks(journal: Journal): Store['locks'] {
  const all = journal.read.selectFrom('locks').selectAll();
  return {
    create: (wanted, actor) =>
      journal.transact(async ({ rows, append, publish }) => {
        const subject = subjectOf(wanted);
        if (!(subject.user ?? subject.key ?? subject.target ?? subject.network)) {
          throw new StoreError('INVALID', 'A lock needs a user, a key, a target or a network');
        }
        const lock = { ...beginLifetime(actor, wanted.expiresAt), ...subject };
        await rows.insert('locks', lock);
        await append({ type: 'lock.create', actor, lock: lock.id, ...subject, expiresAt: lock.expiresAt });
        await publish('locks');
        return lock;
      }),
    list: (query = {}) => pageBy(all.where(unexpired()), 'id', 'name', query),
    active: () => all.where(unexpired()).orderBy('id').execute(),
    delete: (id, actor) =>
      journal.transact(async ({ rows, append, publish }) => {
        const [lock] = await rows.remove('locks', (where) => where('id', '=', id));
        if (!lock) return false;
        await append({ type: 'lock.delete', actor, lock: id, ...subjectOf(lock) });
        await publish('locks');
        return true;
      }),
  };
}
