import type { AccessRequest, Person } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { path } from '../api/client.ts';
import { LIVE_MS, useResource } from '../api/queries.ts';
import { RequestActions } from '../requests/actions.tsx';
import { RequestDetail } from '../requests/detail.tsx';
import { Page } from '../ui/layout.tsx';
import { Loaded } from '../ui/states.tsx';
import { Code } from '../ui/values.tsx';
import { LocalTime } from './local-time.tsx';

export function RequestPage({ id, person }: { id: string; person: Person }): ReactNode {
  const route = path`/v1/me/requests/${id}`;
  const reading = useResource<AccessRequest>(route, { every: LIVE_MS });
  const isOwn = reading.data?.user === person.name;
  const title = isOwn ? 'Your request' : reading.data ? `Request of ${reading.data.user}` : 'Request';
  return (
    <Page title={title} about={<Code>{id}</Code>} parent={['Requests', '/requests']}>
      <Loaded from={reading}>
        {(request) => (
          <RequestDetail request={request} When={LocalTime}>
            <RequestActions request={request} route={route} mayEnd={request.can.end} isOwn={isOwn} />
          </RequestDetail>
        )}
      </Loaded>
    </Page>
  );
}
