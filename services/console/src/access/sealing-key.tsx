import type { SealingKey, SealingRotation } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { call } from '../api/client.ts';
import { SLOW_MS, useResource } from '../api/queries.ts';
import { Action } from '../ui/action.tsx';
import { Card } from '../ui/layout.tsx';
import { Loaded } from '../ui/states.tsx';
import { Badge, Badges, Code, Facts } from '../ui/values.tsx';

function NodeKeys({ file, keys, problem }: SealingKey['nodes'][number]): ReactNode {
  if (problem) return problem;
  return (
    <>
      <Code>{file ?? 'SALLYPORT_SECRET_KEY'}</Code> <Badges values={keys.map(({ id, state }) => `${id} (${state})`)} />
      {!keys.some(({ state }) => state === 'current') && <Badge tone="warning">lacks the current key</Badge>}
    </>
  );
}

function Rotated({ from, to, oldKeyFile, warnings }: SealingRotation): ReactNode {
  return (
    <>
      <p>
        The store is sealed with the new key <Code>{to}</Code>. Copy that key to a safe place now: no later backup can
        be restored without it.
      </p>
      <p>
        Earlier backups need the old key <Code>{oldKeyFile ?? from}</Code>. Keep a copy, and remove it from every node.
      </p>
      {warnings.map((warning) => (
        <p key={warning}>{warning}</p>
      ))}
    </>
  );
}

export function SealingKeyCard(): ReactNode {
  const reading = useResource<SealingKey>('/v1/sealing-key', { every: SLOW_MS });
  const rotate = (
    <Action
      label="Rotate"
      title="Rotate the sealing key"
      danger
      disabled={!reading.data}
      run={() => call<SealingRotation>('POST', '/v1/sealing-key/rotate')}
      result={(rotation) => <Rotated {...rotation} />}
    >
      <p>Every stored secret is sealed with a new key. Sessions go on, and earlier backups still need the old key.</p>
      <p>
        {reading.data?.nodes[0]?.makesKeys
          ? 'The node makes the new key, and writes it to its key file.'
          : 'First add the same new key after the current one, on every node.'}
      </p>
    </Action>
  );
  return (
    <Card title="Sealing key" aside={rotate}>
      <div className="stack tight padded">
        <p className="muted">
          Seals the private keys, passwords and one-time code secrets in the store. Only ids are shown.
        </p>
        <Loaded from={reading}>
          {({ current, nodes }) => (
            <Facts
              rows={{
                'Current key': <Code>{current}</Code>,
                ...Object.fromEntries(nodes.map((held) => [held.node, <NodeKeys key={held.node} {...held} />])),
              }}
            />
          )}
        </Loaded>
      </div>
    </Card>
  );
}
