import type { Session } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { SESSION_COLUMNS } from '../activity/sessions.tsx';
import { SharedTerminalList } from '../activity/shared-terminals.tsx';
import { LIVE_MS, usePages } from '../api/queries.ts';
import { Choice, Field } from '../ui/fields.tsx';
import { Filters, PeriodFields, periodOf, useFilters } from '../ui/filters.tsx';
import { Card, Page } from '../ui/layout.tsx';
import { Empty } from '../ui/states.tsx';
import { List } from '../ui/table.tsx';

export function SessionsPage(): ReactNode {
  const filters = useFilters();
  const { state, user, target, session } = filters;
  const query = { state, user, target, session, ...periodOf(filters) };
  const sessions = usePages<Session>('/v1/sessions', { query, every: LIVE_MS });
  const empty = Object.values(query).some(Boolean) ? (
    <Empty title="No session matches">Names must match in full. Clear the filters to see every session.</Empty>
  ) : (
    <Empty title="No sessions yet">Each SSH login to the gateway appears here as it happens.</Empty>
  );
  return (
    <Page title="Sessions" about="Every SSH connection to any node, newest first. “In” is from the user.">
      <SharedTerminalList />
      <Filters>
        <Choice label="State" name="state" options={{ '': 'Live and ended', active: 'Live', ended: 'Ended' }} />
        <Field label="User" name="user" />
        <Field label="Target" name="target" />
        <Field label="Session" name="session" placeholder="Its id, or the last 8" />
        <PeriodFields />
      </Filters>
      <Card>
        <List label="Sessions" from={sessions} columns={SESSION_COLUMNS} keyOf={({ id }) => id} empty={empty} />
      </Card>
    </Page>
  );
}
