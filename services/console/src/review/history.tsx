// Who touched a path, and what an admin did.
import type { AuditEvent, Recording } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { EventList } from '../activity/events.tsx';
import { Hits } from '../activity/hits.tsx';
import type { Query } from '../api/client.ts';
import { usePages } from '../api/queries.ts';
import { Field } from '../ui/fields.tsx';
import { Filters, PeriodFields, periodOf, useFilters } from '../ui/filters.tsx';
import { account, userWithAgent, visible } from '../ui/format.ts';
import { Card } from '../ui/layout.tsx';
import { Empty } from '../ui/states.tsx';
import { type Column, List } from '../ui/table.tsx';
import { SessionLink, Time } from '../ui/values.tsx';
import { CsvExport } from './export.tsx';

const HITS_IN_A_ROW = 5;

function Terminals({ query }: { query: Query }): ReactNode {
  const found = usePages<Recording>('/v1/audit/path/recordings', { query });
  const columns: Column<Recording>[] = [
    { title: 'Started (UTC)', cell: ({ startedAt }) => <Time at={startedAt} /> },
    { title: 'User', cell: userWithAgent },
    { title: 'Target', cell: account },
    {
      title: 'Lines',
      kind: 'wide',
      cell: ({ id, hits = [] }) => (
        <Hits recording={id} found={{ q: String(query['path']), hits }} most={HITS_IN_A_ROW} />
      ),
    },
    { title: 'Session', cell: ({ session }) => <SessionLink id={session} /> },
  ];
  return (
    <Card title="Typed or shown in recordings">
      <List
        label="Terminals"
        from={found}
        columns={columns}
        keyOf={({ id }) => id}
        empty={
          found.more ? (
            <Empty title="Not in the newest recordings">Load more to search further back.</Empty>
          ) : (
            <Empty title="No recording shows it" />
          )
        }
      />
    </Card>
  );
}

function Touches({ query }: { query: Query }): ReactNode {
  const events = usePages<AuditEvent>('/v1/audit', {
    query: { ...query, order: 'desc' },
  });
  return (
    <>
      <Card
        title="File events and commands"
        aside={<CsvExport name="path" route="/v1/audit/path/export" query={query} />}
      >
        <EventList label="Events" from={events} empty={<Empty title="No file event or command names it" />} />
      </Card>
      <Terminals query={query} />
      <p className="muted">A command can reach a file without naming it, as after “cd”, or from a script.</p>
    </>
  );
}

export function PathHistory(): ReactNode {
  const filters = useFilters();
  const { path, user, target } = filters;
  return (
    <>
      <Filters>
        <Field label="Path" name="path" placeholder="/etc/nginx" />
        <Field label="User" name="user" />
        <Field label="Target" name="target" />
        <PeriodFields />
      </Filters>
      {path ? (
        <Touches query={{ path, user, target, ...periodOf(filters) }} />
      ) : (
        <Card>
          <Empty title="Who touched this path?">Name a file, or a directory for all that lies under it.</Empty>
        </Card>
      )}
    </>
  );
}

function Orders({ actor, period }: { actor: string; period: Query }): ReactNode {
  const query = { actor, ...period };
  const events = usePages<AuditEvent>('/v1/audit', { query: { ...query, order: 'desc' } });
  const exported = <CsvExport name="audit" route="/v1/audit/export" query={{ ...query, format: 'csv' }} />;
  return (
    <Card title={visible(`What did ${actor} do?`)} aside={exported}>
      <EventList
        label="Events"
        from={events}
        empty={<Empty title="No event has that actor">For what someone did over SSH, search the audit by user.</Empty>}
      />
    </Card>
  );
}

export function ActorHistory(): ReactNode {
  const filters = useFilters();
  const { actor } = filters;
  return (
    <>
      <Filters>
        <Field label="Admin" name="actor" placeholder="A person's or token's name" />
        <PeriodFields />
      </Filters>
      {actor ? (
        <Orders actor={actor} period={periodOf(filters)} />
      ) : (
        <Card>
          <Empty title="What did this admin do?">A person's name also finds the tokens that they own.</Empty>
        </Card>
      )}
    </>
  );
}
