// Checks that what an operator sees is what holds: who cannot get in, and which locks stop no one.
import type { CheckedLock, User, UserStatus } from '@sallyport/admin';
import { listEntries } from '../policy-entries.ts';
import { subjectOf } from '../reports/lock.ts';
import { shutOutLines } from '../reports/policy-change.ts';
import type { Invocation } from '../invocation.ts';
import type { Finding } from './finding.ts';

export async function checkAccess(run: Invocation): Promise<Finding[]> {
  const users = (await listEntries<User & { status?: UserStatus }>(run, 'user')).items;
  const shutOut = users.flatMap(({ name, status }) =>
    (status?.shutOut ?? []).map((reason) => ({ user: name, reason })),
  );
  const locks = (await run.list<CheckedLock>('/v1/locks')).items;
  return [
    ...shutOutLines(shutOut, 'shut out:').map((detail): Finding => ({ result: 'warn', check: 'users', detail })),
    ...locks.flatMap((lock) =>
      (lock.warnings ?? []).map((warning): Finding => ({
        result: 'warn',
        check: 'locks',
        detail: `${subjectOf(lock)}: ${warning}`,
        hint: `sallyport locks remove ${lock.id}`,
      })),
    ),
  ];
}
