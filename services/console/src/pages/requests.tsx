import type { AccessRequest } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { LIVE_MS, usePages } from '../api/queries.ts';
import { accessOf, approvedBy, lengthOf } from '../requests/describe.ts';
import { Command, RequestState } from '../requests/detail.tsx';
import { Choice, Field } from '../ui/fields.tsx';
import { Filters, useFilters } from '../ui/filters.tsx';
import { userWithAgent, visible } from '../ui/format.ts';
import { Card, Page } from '../ui/layout.tsx';
import { Empty } from '../ui/states.tsx';
import { type Column, List } from '../ui/table.tsx';
import { RequestLink, Time } from '../ui/values.tsx';

const STATES = { '': 'Any', pending: 'Pending', active: 'Active', denied: 'Denied', ended: 'Ended' };

const COLUMNS: Column<AccessRequest>[] = [
  { title: 'Request', cell: ({ id }) => <RequestLink id={id} /> },
  { title: 'State', cell: (request) => <RequestState of={request} /> },
  { title: 'User', cell: userWithAgent },
  {
    title: 'Access and reason',
    kind: 'wrap',
    cell: (request) => (
      <>
        <p>{visible(`${accessOf(request)}, ${lengthOf(request)}`)}</p>
        <Command of={request} />
        {request.reason && <p className="muted">{visible(request.reason)}</p>}
      </>
    ),
  },
  { title: 'Approved by', cell: approvedBy },
  { title: 'Asked (UTC)', cell: ({ createdAt }) => <Time at={createdAt} /> },
  { title: 'Until (UTC)', cell: ({ endedAt, expiresAt }) => <Time at={endedAt ?? expiresAt} /> },
];

export function RequestsPage(): ReactNode {
  const { state, user } = useFilters();
  const requests = usePages<AccessRequest>('/v1/requests', { query: { state, user }, every: LIVE_MS });
  const empty =
    state || user ? (
      <Empty title="No request matches" />
    ) : (
      <Empty title="No requests yet">A rule with approval allows nothing until a user asks for it.</Empty>
    );
  return (
    <Page title="Requests" about="Who asked for access, why, and who approved. An active request is a grant.">
      <Filters>
        <Choice label="State" name="state" options={STATES} />
        <Field label="User" name="user" />
      </Filters>
      <Card>
        <List label="Requests" from={requests} columns={COLUMNS} keyOf={({ id }) => id} empty={empty} />
      </Card>
    </Page>
  );
}
