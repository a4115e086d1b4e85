import type { AccessRequest, Person, SiteInfo } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { Link } from 'wouter';
import { path } from '../api/client.ts';
import { type Listing, LIVE_MS } from '../api/queries.ts';
import { accessOf, approvedBy, lengthOf } from '../requests/describe.ts';
import { Command, RequestState } from '../requests/detail.tsx';
import { userWithAgent, visible } from '../ui/format.ts';
import { Card, Page } from '../ui/layout.tsx';
import { TimeLeft } from '../ui/lease.tsx';
import { Empty } from '../ui/states.tsx';
import { Agents } from './agents.tsx';
import { Ask } from './ask.tsx';
import { Entries } from './entries.tsx';
import { LocalTime } from './local-time.tsx';
import { useRequests } from './my-requests.ts';

function RequestEntry({ request }: { request: AccessRequest }): ReactNode {
  const { id, state, reason, approvals, createdAt, expiresAt, can } = request;
  return (
    <>
      <div>
        <p className="actions">
          <strong>{visible(`${userWithAgent(request)}: ${accessOf(request)}`)}</strong> <RequestState of={request} />
        </p>
        <Command of={request} />
        {reason && <p>{visible(reason)}</p>}
        <p className="muted">
          <LocalTime at={createdAt} /> · {state === 'active' ? <TimeLeft until={expiresAt} /> : lengthOf(request)}
          {approvals.length > 0 && visible(` · approved by ${approvedBy(request)}`)}
        </p>
      </div>
      <Link className="button" href={path`/requests/${id}`}>
        {can.approve ? 'Review' : 'Open'}
      </Link>
    </>
  );
}

function Requests({ title, from, none }: { title: string; from: Listing<AccessRequest>; none?: string }): ReactNode {
  if (none === undefined && !from.data?.length) return null;
  return (
    <Card title={title}>
      <Entries label={title} from={from} keyOf={({ id }) => id} empty={none && <Empty title={none} />}>
        {(request) => <RequestEntry request={request} />}
      </Entries>
    </Card>
  );
}

export function RequestsPage({ person, site }: { person: Person; site: SiteInfo }): ReactNode {
  const all = useRequests(LIVE_MS);
  const those = (fits: (request: AccessRequest) => boolean): typeof all => ({ ...all, data: all.data?.filter(fits) });
  return (
    <Page title="Requests" about="Ask for access for a time, and decide what others ask for.">
      <Requests title="For you to decide" from={those(({ can }) => can.deny)} none="Nothing waits for you" />
      <Ask />
      <Requests title="Yours" from={those(({ user }) => user === person.name)} none="You have no requests" />
      <Requests title="Grants that you may end" from={those(({ user, can }) => user !== person.name && can.end)} />
      <Agents person={person} site={site} />
    </Page>
  );
}
