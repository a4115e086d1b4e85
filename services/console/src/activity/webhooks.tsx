import type { Page, Webhook, WebhookTest } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { call, path } from '../api/client.ts';
import { SLOW_MS, useResource } from '../api/queries.ts';
import { Action } from '../ui/action.tsx';
import { duration, visible } from '../ui/format.ts';
import { Card } from '../ui/layout.tsx';
import { Loaded, Notice } from '../ui/states.tsx';
import { type Column, Table } from '../ui/table.tsx';
import { Badge, Time } from '../ui/values.tsx';

const TONES = { ok: 'good', failing: 'bad', unknown: 'warning' } as const;

function TestWebhook({ webhook: { name, origin } }: { webhook: Webhook }): ReactNode {
  return (
    <Action
      label="Test"
      title={`Test the webhook ${name}`}
      confirm="Send"
      run={() => call<WebhookTest>('POST', path`/v1/webhooks/${name}/test`)}
      result={({ cause }) => (
        <Notice tone={cause === null ? 'good' : 'bad'}>
          {cause === null ? 'The receiver took the notice.' : `Not delivered: ${visible(cause)}`}
        </Notice>
      )}
    >
      <p>Posts one test notice to {origin}.</p>
    </Action>
  );
}

const COLUMNS: Column<Webhook>[] = [
  { title: 'Name', cell: ({ name }) => name },
  { title: 'Origin', cell: ({ origin }) => origin },
  { title: 'Events', kind: 'wrap', cell: ({ events }) => events.join(', ') },
  { title: 'State', cell: ({ state }) => <Badge tone={TONES[state]}>{state}</Badge> },
  { title: 'Lag', kind: 'number', cell: ({ lagMs }) => lagMs > 0 && duration(lagMs) },
  { title: 'Delivered (UTC)', cell: ({ lastDeliveredAt }) => lastDeliveredAt && <Time at={lastDeliveredAt} /> },
  {
    title: 'Last error (UTC)',
    kind: 'wrap',
    cell: ({ lastError }) =>
      lastError && (
        <>
          <Time at={lastError.at} /> {visible(lastError.cause)}
        </>
      ),
  },
  { title: 'Actions', kind: 'actions', cell: (webhook) => <TestWebhook webhook={webhook} /> },
];

/** Nothing on a gateway that has none. */
export function Webhooks(): ReactNode {
  return (
    <Loaded from={useResource<Page<Webhook>>('/v1/webhooks', { every: SLOW_MS })}>
      {({ items }) =>
        items.length > 0 && (
          <Card title="Webhooks">
            <Table label="Webhooks" rows={items} columns={COLUMNS} keyOf={({ name }) => name} />
          </Card>
        )
      }
    </Loaded>
  );
}
