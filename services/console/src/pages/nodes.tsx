import type { NodeInfo } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { Webhooks } from '../activity/webhooks.tsx';
import { send } from '../api/client.ts';
import { useIdentity } from '../api/identity.ts';
import { LIVE_MS, useWholeList } from '../api/queries.ts';
import { Download } from '../ui/download.tsx';
import { bytes, elapsed } from '../ui/format.ts';
import { Card, Page } from '../ui/layout.tsx';
import { Loaded } from '../ui/states.tsx';
import { type Column, Table } from '../ui/table.tsx';
import { Badge, Facts, Time } from '../ui/values.tsx';

const WORKER_COLUMNS: Column<NonNullable<NodeInfo['status']['workers']>[number]>[] = [
  { title: 'Worker', cell: ({ id }) => id },
  { title: 'Sessions', kind: 'number', cell: ({ sessions }) => sessions },
  { title: 'Heap', kind: 'number', cell: ({ heapBytes }) => bytes(heapBytes) },
  { title: 'Event loop delay', kind: 'number', cell: ({ eventLoopDelayMs }) => `${eventLoopDelayMs.toFixed(1)} ms` },
  { title: 'Up for', kind: 'number', cell: elapsed },
];

function Health({ node: { state, status } }: { node: NodeInfo }): ReactNode {
  if (state !== 'running') return <Badge tone={state === 'dead' ? 'bad' : 'neutral'}>{state}</Badge>;
  if (status.draining) return <Badge tone="warning">draining</Badge>;
  return status.ready ? <Badge tone="good">ready</Badge> : <Badge tone="warning">not ready</Badge>;
}

function NodeCard({ node }: { node: NodeInfo }): ReactNode {
  const answers = useIdentity().node === node.id;
  const status = node.state === 'running' ? node.status : {};
  return (
    <Card title={node.id} aside={answers && <span className="muted">serves this page</span>}>
      <Facts
        across
        rows={{
          State: <Health node={node} />,
          Host: `${node.host}, process ${node.pid}`,
          Version: node.version,
          SSH: status.ssh,
          API: status.admin,
          Sessions: status.sessions,
          'Policy revision': status.policyRevision,
          'Started (UTC)': <Time at={node.startedAt} />,
          'Last seen (UTC)': !answers && <Time at={node.seenAt} />,
        }}
      />
      {status.workers && (
        <Table label={`Workers of ${node.id}`} rows={status.workers} columns={WORKER_COLUMNS} keyOf={({ id }) => id} />
      )}
    </Card>
  );
}

export function NodesPage(): ReactNode {
  const nodes = useWholeList<NodeInfo>('/v1/nodes', { every: LIVE_MS });
  const backup = (
    <Download
      label="Back up"
      title="Back up the store"
      request={(_values, signal) => ({ name: 'sallyport.db', response: send('POST', '/v1/backup', { signal }) })}
    >
      <p>
        A consistent copy of the SQLite store, recordings included. Keep the sealing key too: it is not in the copy.
      </p>
    </Download>
  );
  return (
    <Page title="Nodes" about="Gateway processes that run now, or ended in the last day." actions={backup}>
      <Loaded from={nodes}>{(all) => all.map((node) => <NodeCard key={node.id} node={node} />)}</Loaded>
      <Webhooks />
    </Page>
  );
}
