import type { ClientSetup, HostKey, Registration, Target, TargetStatus, User } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { LockAction } from '../access/lock-action.tsx';
import { RemoveEntry } from '../access/remove-entry.tsx';
import { Locked } from '../access/status.tsx';
import { AddTarget, ForgetHostKey, TargetPassword, TestTarget } from '../access/target-actions.tsx';
import { path } from '../api/client.ts';
import { SLOW_MS, usePages, useResource, useWholeList } from '../api/queries.ts';
import { Field } from '../ui/fields.tsx';
import { Filters, useFilters } from '../ui/filters.tsx';
import { Card, Page } from '../ui/layout.tsx';
import { Empty, Failure } from '../ui/states.tsx';
import { type Column, List, matching } from '../ui/table.tsx';
import { Badge, Badges, Code, Copyable, Facts, SessionLink, Time } from '../ui/values.tsx';

const MAX_SUGGESTIONS = 500;

const HOST_KEY_COLUMNS: Column<HostKey>[] = [
  { title: 'Target', cell: ({ target }) => target },
  { title: 'Key', kind: 'wrap', cell: ({ key }) => <Code>{key}</Code> },
  { title: 'First seen (UTC)', cell: ({ createdAt }) => <Time at={createdAt} /> },
  { title: 'Actions', kind: 'actions', cell: ({ target }) => <ForgetHostKey name={target} /> },
];

function targetDetail(target: Target, registration: Registration | undefined): ReactNode {
  const { name, credential = 'certificate', prompts, keepalive } = target;
  const credentials = [credential].flat();
  const keys = (lines: string[] | undefined): ReactNode =>
    lines?.map((line) => (
      <div key={line}>
        <Code>{line}</Code>
      </div>
    ));
  return (
    <div className="stack">
      <Facts
        rows={{
          Description: target.description,
          'Logs in with': credentials
            .map((one) => (typeof one === 'string' ? one : `the key in ${one.keyFile}`))
            .join(', then '),
          Prompts: keys(prompts?.map(({ match, answer, from }) => `${match} → ${from ? `(${from})` : answer}`)),
          Keepalive: keepalive,
          'New keys': target.rekey === false && 'The gateway starts no exchange',
          'Logins at once': target.maxStartups,
          'Reached through': target.via,
          Networks: target.networks?.join(', '),
          'Registered by': target.registeredBy,
          'Registering session': registration && <SessionLink id={registration.session} />,
          'Host keys': keys(target.hostKeys),
          'Host authorities': keys(target.hostCas),
          'First use': target.trustOnFirstUse && 'The first host key seen is trusted',
          Jumps: target.jump === 'opaque' ? 'Opaque: not recorded' : 'Inspected and recorded',
        }}
      />
      <div className="actions">
        {credentials.includes('password') && <TargetPassword name={name} />}
        <RemoveEntry noun="target" name={name} />
      </div>
    </div>
  );
}

export function TargetsPage(): ReactNode {
  const { find, as } = useFilters();
  const targets = useWholeList<Target & { status: TargetStatus }>('/v1/targets', { query: { with: 'status' } });
  const users = useResource<{ items: User[] }>('/v1/users', { query: { limit: MAX_SUGGESTIONS } }).data?.items;
  const { data: registrations } = useWholeList<Registration>('/v1/registrations', { every: SLOW_MS });
  const remembered = usePages<HostKey>('/v1/host-keys');
  const user = as ?? users?.[0]?.name;
  const setup = useResource<ClientSetup>(path`/v1/users/${user ?? ''}/ssh-config`, { enabled: user !== undefined });
  const commands = new Map(setup.data?.targets.map(({ name, command }) => [name, command]));
  const registrationOf = ({ name }: Target): Registration | undefined =>
    registrations?.find(({ target }) => target === name.toLowerCase());

  function addressOf(target: Target): ReactNode {
    if (!target.registeredBy) return <Code>{target.address ?? target.networks?.join(', ')}</Code>;
    return registrationOf(target) ? (
      <Badge tone="good">registered</Badge>
    ) : (
      <Badge tone="warning">not registered</Badge>
    );
  }

  function commandOf({ name }: Target): ReactNode {
    const command = commands.get(name.toLowerCase());
    if (command) return <Copyable label={`the ssh line for ${name}`} text={command} />;
    return setup.data && <span className="muted">No rule lets {user} in now</span>;
  }

  const columns: Column<Target & { status: TargetStatus }>[] = [
    {
      title: 'Name',
      cell: ({ name, status }) => (
        <>
          <strong>{name}</strong> <Locked lock={status.lock} />
        </>
      ),
    },
    { title: 'Address', cell: addressOf },
    {
      title: 'Labels',
      cell: ({ labels = {} }) => <Badges values={Object.entries(labels).map((pair) => pair.join('='))} />,
    },
    { title: 'Connect', kind: 'wide', cell: commandOf },
    {
      title: 'Actions',
      kind: 'actions',
      cell: (target) => (
        <>
          <TestTarget target={target} />
          <LockAction suggested={{ target: target.name }} />
        </>
      ),
    },
  ];
  const empty = find ? (
    <Empty title="No target matches" />
  ) : (
    <Empty title="No targets yet">A target is an SSH server that users reach through the gateway.</Empty>
  );
  return (
    <Page
      title="Targets"
      about="The SSH servers in the policy, and the line that reaches each."
      actions={<AddTarget />}
    >
      <Filters>
        <Field label="Find" name="find" placeholder="Name, address or label" />
        <Field
          label="Show ssh lines for"
          name="as"
          placeholder={users?.[0]?.name}
          suggestions={users?.map(({ name }) => name)}
        />
      </Filters>
      {setup.error && <Failure error={setup.error} />}
      <Card>
        <List
          label="Targets"
          from={matching(targets, find)}
          columns={columns}
          keyOf={({ name }) => name}
          detail={(target) => targetDetail(target, registrationOf(target))}
          empty={empty}
        />
      </Card>
      {Boolean(remembered.data?.length) && (
        <Card title="Host keys trusted on first use">
          <List
            label="Host keys"
            from={remembered}
            columns={HOST_KEY_COLUMNS}
            keyOf={({ target }) => target}
            empty={null}
          />
        </Card>
      )}
    </Page>
  );
}
