import type { Recording } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { Link } from 'wouter';
import { Hits } from '../activity/hits.tsx';
import { path } from '../api/client.ts';
import { SLOW_MS, usePages } from '../api/queries.ts';
import { Field } from '../ui/fields.tsx';
import { Filters, PeriodFields, periodOf, useFilters } from '../ui/filters.tsx';
import { account, bytes, duration, userWithAgent } from '../ui/format.ts';
import { Card, Page } from '../ui/layout.tsx';
import { Empty } from '../ui/states.tsx';
import { type Column, List } from '../ui/table.tsx';
import { Badge, Code, RequestLink, SessionLink, Time } from '../ui/values.tsx';

const HITS_IN_A_ROW = 3;

function Content({ recording, q }: { recording: Recording; q: string | undefined }): ReactNode {
  const { id, kind, command, state, cut, interrupted, hits, moreHits } = recording;
  return (
    <>
      <Badge tone="info">{kind}</Badge> {state === 'active' && <Badge tone="good">live</Badge>}{' '}
      {(cut || interrupted) && <Badge tone="warning">{cut ? 'cut' : 'interrupted'}</Badge>}{' '}
      {moreHits && <Badge tone="warning">not searched to its end</Badge>} {command && <Code>{command}</Code>}
      {q && hits && <Hits recording={id} found={{ q, hits }} most={HITS_IN_A_ROW} />}
    </>
  );
}

export function RecordingsPage(): ReactNode {
  const filters = useFilters();
  const { q, user, target, session } = filters;
  const query = { q, user, target, session, ...periodOf(filters) };
  // Each search is audited, so only the plain list refreshes.
  const recordings = usePages<Recording>('/v1/recordings', { query, every: !q && SLOW_MS });
  const columns: Column<Recording>[] = [
    { title: 'Started (UTC)', cell: ({ startedAt }) => <Time at={startedAt} /> },
    { title: 'User', cell: userWithAgent },
    { title: 'Target', cell: account },
    { title: 'Content', kind: 'wide', cell: (recording) => <Content recording={recording} q={q} /> },
    { title: 'Length', kind: 'number', cell: ({ durationMs }) => duration(durationMs) },
    { title: 'Size', kind: 'number', cell: (recording) => recording.bytes !== null && bytes(recording.bytes) },
    { title: 'Request', cell: ({ grant }) => <RequestLink id={grant} /> },
    { title: 'Session', cell: ({ session }) => <SessionLink id={session} /> },
    {
      title: 'Actions',
      kind: 'actions',
      cell: ({ id, hits }) => (
        <Link className="button" href={path`/recordings/${id}`} state={hits && { q, hits }}>
          Play
        </Link>
      ),
    },
  ];
  const empty = recordings.more ? (
    <Empty title="No match in the newest recordings">Load more to search further back.</Empty>
  ) : Object.values(query).some(Boolean) ? (
    <Empty title="No recording matches">A phrase is sought within one line, in any letter case.</Empty>
  ) : (
    <Empty title="No recordings yet">Every shell and command on a target is recorded. Tunnels are not.</Empty>
  );
  return (
    <Page title="Recordings" about="Shells and commands as they ran. Searching and playing are themselves audited.">
      <Filters>
        <Field label="Text" name="q" placeholder="A phrase in a command or its output" />
        <Field label="User" name="user" />
        <Field label="Target" name="target" />
        <Field label="Session" name="session" placeholder="Its id, or the last 8" />
        <PeriodFields />
      </Filters>
      <Card>
        <List label="Recordings" from={recordings} columns={columns} keyOf={({ id }) => id} empty={empty} />
      </Card>
    </Page>
  );
}
