import type { Authority } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { call } from '../api/client.ts';
import { SLOW_MS, useResource } from '../api/queries.ts';
import { Action } from '../ui/action.tsx';
import { Card, Page } from '../ui/layout.tsx';
import { Loaded } from '../ui/states.tsx';
import { Badge, Copyable } from '../ui/values.tsx';

type KeyKind = keyof Authority['rotation'];

const KEYS: Record<KeyKind, [title: string, use: string]> = {
  userCa: ['User CA', "Signs the gateway's logins to targets. Put it in the TrustedUserCAKeys file of each target."],
  clientKey: ['Client key', 'For targets that take no certificates. Put it in authorized_keys there.'],
  hostKeys: ['Host keys', "Identify the gateway. They belong in users' known_hosts."],
  hostCa: ['Host CA', "Vouches for targets in inspected jumps. It belongs in users' known_hosts, as @cert-authority."],
};
const STEPS = {
  begin: ['Begin rotation', 'A new key is made and listed beside the one in use. Hand it out before you switch.'],
  switch: ['Switch to the new key', 'The gateway starts to use the new key. Whatever does not trust it yet will fail.'],
  finish: ['Finish rotation', 'The old key is deleted for good. Then remove it wherever it is trusted.'],
  cancel: ['Cancel rotation', 'The new key is deleted, and the old one is used.'],
} as const;
const NEXT_STEPS = { steady: ['begin'], begun: ['cancel', 'switch'], switched: ['cancel', 'finish'] } as const;

function KeyCard({ kind, authority }: { kind: KeyKind; authority: Authority }): ReactNode {
  const [title, use] = KEYS[kind];
  const phase = authority.rotation[kind];
  const aside = (
    <>
      {phase !== 'steady' && <Badge tone="warning">{`rotation ${phase}`}</Badge>}
      {NEXT_STEPS[phase].map((step) => (
        <Action
          key={step}
          label={STEPS[step][0]}
          title={`${title}: ${STEPS[step][0].toLowerCase()}`}
          confirm={STEPS[step][0]}
          danger={step !== 'begin'}
          run={() => call('POST', '/v1/authority/rotate', { body: { key: kind, step } })}
          done={() => `${title}: the step is done`}
        >
          <p>{STEPS[step][1]}</p>
          {kind === 'userCa' && step === 'finish' && (
            <p>User certificates from before the switch stop working, and their sessions end.</p>
          )}
        </Action>
      ))}
    </>
  );
  return (
    <Card title={title} aside={aside}>
      <div className="stack tight padded">
        <p className="muted">{use}</p>
        <Copyable label={title} text={authority.trusted[kind].join('\n')} wrap />
      </div>
    </Card>
  );
}

export function AuthorityPage(): ReactNode {
  const reading = useResource<Authority>('/v1/authority', { every: SLOW_MS });
  return (
    <Page title="Keys" about="The gateway's public keys, and where each belongs.">
      <Loaded from={reading}>
        {(authority) => (
          <>
            {(Object.keys(KEYS) as KeyKind[]).map((kind) => (
              <KeyCard key={kind} kind={kind} authority={authority} />
            ))}
            <Card title="Audit key">
              <div className="stack tight padded">
                <p className="muted">Checks audit checkpoints. Keep a copy away from the gateway.</p>
                <Copyable label="Audit key" text={authority.auditKey} wrap />
              </div>
            </Card>
          </>
        )}
      </Loaded>
    </Page>
  );
}
