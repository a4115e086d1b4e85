import type { CheckedLock, Lock } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { LOCK_KINDS, LockAction, type LockKind } from '../access/lock-action.tsx';
import { call, path } from '../api/client.ts';
import { SLOW_MS, usePages } from '../api/queries.ts';
import { Action } from '../ui/action.tsx';
import { Card, Page } from '../ui/layout.tsx';
import { Empty } from '../ui/states.tsx';
import { type Column, List } from '../ui/table.tsx';
import { Badge, Code, Expiry, Time } from '../ui/values.tsx';

function kindOf(lock: Lock): LockKind {
  return (Object.keys(LOCK_KINDS) as LockKind[]).find((kind) => lock[kind] !== null)!;
}

const COLUMNS: Column<CheckedLock>[] = [
  { title: 'Kind', cell: (lock) => <Badge tone="warning">{kindOf(lock)}</Badge> },
  { title: 'Locked', cell: (lock) => <Code>{lock[kindOf(lock)]}</Code> },
  { title: 'Reason', kind: 'wrap', cell: ({ reason }) => reason },
  { title: 'Warning', kind: 'wrap', cell: ({ warnings }) => warnings.join('; ') },
  { title: 'By', cell: ({ createdBy }) => createdBy },
  { title: 'Since (UTC)', cell: ({ createdAt }) => <Time at={createdAt} /> },
  { title: 'Expires (UTC)', cell: ({ expiresAt }) => <Expiry at={expiresAt} /> },
  {
    title: 'Actions',
    kind: 'actions',
    cell: (lock) => (
      <Action
        label="Lift"
        title={`Lift the lock on ${lock[kindOf(lock)]}`}
        confirm="Lift lock"
        run={() => call('DELETE', path`/v1/locks/${lock.id}`)}
        done={() => 'The lock was lifted'}
      >
        <p>What the policy allows is allowed again at once.</p>
      </Action>
    ),
  },
];

export function LocksPage(): ReactNode {
  const locks = usePages<CheckedLock>('/v1/locks', { every: SLOW_MS });
  return (
    <Page title="Locks" about="A lock overrides the policy on every node." actions={<LockAction />}>
      <Card>
        <List
          label="Locks"
          from={locks}
          columns={COLUMNS}
          keyOf={({ id }) => id}
          empty={
            <Empty title="Nothing is locked">
              A lock shuts out a user, key, target or network, and ends its live sessions.
            </Empty>
          }
        />
      </Card>
    </Page>
  );
}
