import type { AccessRequest } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { Link } from 'wouter';
import { REQUEST_TYPES } from '../activity/events.tsx';
import { path, withQuery } from '../api/client.ts';
import { useIdentity, useIsAdmin } from '../api/identity.ts';
import { LIVE_MS, useResource } from '../api/queries.ts';
import { sshLine, useSite } from '../api/site.ts';
import { RequestActions } from '../requests/actions.tsx';
import { RequestDetail } from '../requests/detail.tsx';
import { periodFilter } from '../ui/filters.tsx';
import { Page } from '../ui/layout.tsx';
import { Loaded, Notice } from '../ui/states.tsx';
import { Code, SessionLink, Time } from '../ui/values.tsx';

function UtcTime({ at }: { at: string }): ReactNode {
  return (
    <>
      <Time at={at} /> UTC
    </>
  );
}

/** No filter takes a request, so these go by its user, target and time. The event of an expiry may come late. */
function Evidence({ request }: { request: AccessRequest }): ReactNode {
  const { user, target, createdAt, startedAt, endedAt } = request;
  const whose = { user, target: target ?? undefined };
  const granted = startedAt && { ...whose, ...periodFilter(startedAt, endedAt) };
  return (
    <span className="actions">
      <Link href={withQuery('/audit', { type: REQUEST_TYPES, ...whose, ...periodFilter(createdAt, null) })}>
        Decisions
      </Link>
      {granted && <Link href={withQuery('/audit', granted)}>Events during the grant</Link>}
      {granted && target && <Link href={withQuery('/recordings', granted)}>Recordings during the grant</Link>}
    </span>
  );
}

function WhyNoApproval({ request: { id, user, approvals } }: { request: AccessRequest }): ReactNode {
  const { person, name } = useIdentity();
  const { data: site } = useSite();
  if (person) {
    if (approvals.some((one) => one.name === name)) return 'You have approved this. It needs more approvals.';
    return user === name ? 'Nobody decides their own request.' : 'You are not among those who approve this.';
  }
  return (
    <>
      You signed in with a token, and only people approve or deny. Sign in under your own name
      {site?.portalUrl && (
        <>
          , open <a href={site.portalUrl + path`/requests/${id}`}>this request in the portal</a>
        </>
      )}
      {site && (
        <>
          , or run <Code>{sshLine(site, 'NAME', 'approve', id)}</Code>
        </>
      )}
      .
    </>
  );
}

export function RequestPage({ id }: { id: string }): ReactNode {
  const route = path`/v1/requests/${id}`;
  const reading = useResource<AccessRequest>(route, { every: LIVE_MS });
  const { person, name } = useIdentity();
  const isAdmin = useIsAdmin();
  return (
    <Page
      title={reading.data ? `Request of ${reading.data.user}` : 'Request'}
      about={<Code>{id}</Code>}
      parent={['Requests', '/requests']}
    >
      <Loaded from={reading}>
        {(request) => (
          <RequestDetail
            request={request}
            When={UtcTime}
            moreRows={{
              Session: request.session && <SessionLink id={request.session} />,
              Audit: <Evidence request={request} />,
            }}
          >
            {request.state === 'pending' && !request.can.approve && (
              <Notice tone="info">
                <WhyNoApproval request={request} />
              </Notice>
            )}
            <RequestActions
              request={request}
              route={route}
              mayEnd={isAdmin}
              isOwn={person === true && name === request.user}
            />
          </RequestDetail>
        )}
      </Loaded>
    </Page>
  );
}
