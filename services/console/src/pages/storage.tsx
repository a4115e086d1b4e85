import type { Storage } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { Link } from 'wouter';
import { EncryptionCard } from '../activity/encryption.tsx';
import { ArchiveState } from '../activity/archive.tsx';
import { withQuery } from '../api/client.ts';
import { LIVE_MS, useResource } from '../api/queries.ts';
import { bytes } from '../ui/format.ts';
import { Card, Page } from '../ui/layout.tsx';
import { Empty, Loaded } from '../ui/states.tsx';
import { type Column, Table } from '../ui/table.tsx';
import { Badge, Facts } from '../ui/values.tsx';

type Row = Storage['users'][number];

const STATES = {
  ample: <Badge tone="good">ample</Badge>,
  low: <Badge tone="warning">low: the heaviest users are stopped</Badge>,
  full: <Badge tone="bad">full: no user is let in</Badge>,
};
const LIMITS = { quota: 'daily quota', share: 'share of the room', listeners: 'share for listeners' };

const COLUMNS: Column<Row>[] = [
  {
    title: 'User',
    kind: 'wide',
    cell: ({ user, listeners }) => (listeners ? `${user} (connections to listeners)` : user),
  },
  { title: 'Today', kind: 'number', cell: ({ todayBytes }) => bytes(todayBytes) },
  { title: 'Recorded today', kind: 'number', cell: ({ recordedBytes }) => bytes(recordedBytes) },
  { title: 'Recently', kind: 'number', cell: ({ recentBytes }) => bytes(recentBytes) },
  { title: 'Stopped by', cell: ({ limit }) => limit && <Badge tone="bad">{LIMITS[limit]}</Badge> },
  {
    title: 'Actions',
    kind: 'actions',
    cell: ({ user }) => (
      <Link className="button" href={withQuery('/recordings', { user })}>
        Recordings
      </Link>
    ),
  },
];

function Room({ storage }: { storage: Storage }): ReactNode {
  const { state, usedBytes, freeBytes, reserveBytes, quotaPerUser, users } = storage;
  return (
    <>
      <Card title="Room">
        <Facts
          across
          rows={{
            State: STATES[state],
            Used: bytes(usedBytes),
            Free: freeBytes === null ? 'Not known: set storage.limit' : bytes(freeBytes),
            Reserve: bytes(reserveBytes),
            'Daily quota of a user': quotaPerUser === null ? 'None' : bytes(quotaPerUser),
          }}
        />
      </Card>
      <Card
        title="Who stores most"
        aside={<span className="muted">Recently: since yesterday, or since room was last ample</span>}
      >
        {users.length === 0 ? (
          <Empty title="No user has stored anything of late" />
        ) : (
          <Table
            label="Who stores most"
            rows={users}
            columns={COLUMNS}
            keyOf={({ user, listeners }) => `${listeners} ${user}`}
          />
        )}
      </Card>
    </>
  );
}

export function StoragePage(): ReactNode {
  const storage = useResource<Storage>('/v1/storage', { every: LIVE_MS });
  return (
    <Page
      title="Storage"
      about="The room left for the audit and recordings, and who takes it. Days begin at 00:00 UTC."
    >
      <Loaded from={storage}>{(found) => <Room storage={found} />}</Loaded>
      <EncryptionCard />
      <ArchiveState />
    </Page>
  );
}
