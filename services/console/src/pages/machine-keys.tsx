import type { MachineKey } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { call, path } from '../api/client.ts';
import { LIVE_MS, usePages } from '../api/queries.ts';
import { AgentLimits } from '../requests/agent-limits.tsx';
import { Action } from '../ui/action.tsx';
import { Choice, Field } from '../ui/fields.tsx';
import { Filters, useFilters } from '../ui/filters.tsx';
import { userWithAgent } from '../ui/format.ts';
import { Card, Page } from '../ui/layout.tsx';
import { Empty } from '../ui/states.tsx';
import { type Column, List } from '../ui/table.tsx';
import { Badge, Code, Facts, Time } from '../ui/values.tsx';

const COLUMNS: Column<MachineKey>[] = [
  { title: 'Kind', cell: ({ kind }) => <Badge tone="info">{kind}</Badge> },
  { title: 'User', cell: userWithAgent },
  {
    title: 'Limits or token subject',
    kind: 'wrap',
    cell: (key) => (key.kind === 'agent' ? <AgentLimits of={key} /> : <Code>{key.subject}</Code>),
  },
  { title: 'From', cell: ({ source }) => source },
  { title: 'Since (UTC)', cell: ({ createdAt }) => <Time at={createdAt} /> },
  { title: 'Expires (UTC)', cell: ({ expiresAt }) => <Time at={expiresAt} /> },
  {
    title: 'Actions',
    kind: 'actions',
    cell: (key) => (
      <Action
        label="End"
        title={`End this key of ${userWithAgent(key)}`}
        confirm="End key"
        danger
        run={() => call('DELETE', path`/v1/machine-keys/${key.id}`)}
        done={() => 'The key was ended'}
      >
        <Code>{key.fingerprint}</Code>
        <p>It stops logging in at once, and its sessions end. Only a lock keeps its user from getting another.</p>
      </Action>
    ),
  },
];

function keyDetail({ id, fingerprint }: MachineKey): ReactNode {
  return <Facts rows={{ Id: <Code>{id}</Code>, Fingerprint: <Code>{fingerprint}</Code> }} />;
}

export function MachineKeysPage(): ReactNode {
  const { kind, user } = useFilters();
  const keys = usePages<MachineKey>('/v1/machine-keys', { query: { kind, user }, every: LIVE_MS });
  return (
    <Page title="Machine keys" about="The keys of workloads and agents that can log in now.">
      <Filters>
        <Choice label="Kind" name="kind" options={{ '': 'Any', workload: 'Workloads', agent: 'Agents' }} />
        <Field label="User" name="user" />
      </Filters>
      <Card>
        <List
          label="Machine keys"
          from={keys}
          columns={COLUMNS}
          keyOf={({ id }) => id}
          detail={keyDetail}
          empty={
            <Empty title="No keys to show">A CI job gets one for its OIDC token, and an agent from its owner.</Empty>
          }
        />
      </Card>
    </Page>
  );
}
