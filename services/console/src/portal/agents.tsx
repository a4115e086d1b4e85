import type { MachineKey, Person, SiteInfo } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { call, path } from '../api/client.ts';
import { LIVE_MS } from '../api/queries.ts';
import { sshLine } from '../api/site.ts';
import { AgentLimits } from '../requests/agent-limits.tsx';
import { UnguardedAction } from '../ui/action.tsx';
import { visible } from '../ui/format.ts';
import { Card } from '../ui/layout.tsx';
import { TimeLeft } from '../ui/lease.tsx';
import { Badge, Code, Copyable } from '../ui/values.tsx';
import { Entries } from './entries.tsx';
import { useAgents } from './my-requests.ts';

function AgentEntry({ of: key }: { of: MachineKey }): ReactNode {
  return (
    <>
      <div>
        <p className="actions">
          <strong>{visible(key.agent ?? '')}</strong>
          <Badge tone="good">
            <TimeLeft until={key.expiresAt} />
          </Badge>
        </p>
        <Code>{key.fingerprint}</Code>
        <AgentLimits of={key} />
      </div>
      <UnguardedAction
        label="End"
        title={`End your agent ${key.agent}`}
        confirm="End agent"
        danger
        run={() => call('DELETE', path`/v1/me/agents/${key.id}`)}
        done={() => 'The agent was ended'}
      >
        <p>Its key stops logging in at once, and what it runs is ended.</p>
      </UnguardedAction>
    </>
  );
}

export function Agents({ person, site }: { person: Person; site: SiteInfo }): ReactNode {
  const command = sshLine(site, person.name, 'add-agent NAME --target TARGET --ask < KEY.pub');
  return (
    <Card title="Your agents">
      <Entries label="Agents" from={useAgents(LIVE_MS)} keyOf={({ id }) => id} empty={null}>
        {(key) => <AgentEntry of={key} />}
      </Entries>
      <div className="stack tight padded">
        <p className="muted">
          If the policy lets you, this gives an AI agent or a script a short-lived key of its own.
        </p>
        <Copyable label="the command" text={command} wrap />
      </div>
    </Card>
  );
}
