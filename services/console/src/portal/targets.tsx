import type { MyTargets, Person, SiteInfo } from '@sallyport/admin';
import { keepPreviousData, useQuery } from '@tanstack/react-query';
import { type ReactNode, useState } from 'react';
import { Link } from 'wouter';
import { call } from '../api/client.ts';
import { useSettled } from '../api/settled.ts';
import { sshLine } from '../api/site.ts';
import { ClientSettings } from '../ui/client-settings.tsx';
import { Field } from '../ui/fields.tsx';
import { count, visible } from '../ui/format.ts';
import { Card, Page } from '../ui/layout.tsx';
import { Empty, Notice } from '../ui/states.tsx';
import { Badges, Code, Copyable } from '../ui/values.tsx';
import { Entries } from './entries.tsx';
import { useKeys } from './keys.tsx';
import { useMayAsk } from './my-requests.ts';
import { OpenTerminal, TargetsOnRequest } from './terminal/open-terminal.tsx';
import { useTerminalOffer } from './terminal/address.tsx';

type Target = MyTargets['targets'][number];

/** The gateway searches among the rest. */
const MAX_TARGETS_SHOWN = 200;

function TargetEntry({ target }: { target: Target }): ReactNode {
  const { name, description, logins, shellLogins, command } = target;
  const labels = Object.entries(target.labels).map((pair) => pair.join('='));
  return (
    <>
      <div>
        <p className="actions">
          <strong>{visible(name)}</strong>
          {labels.length > 0 && <Badges values={labels} />}
        </p>
        {description && <p>{visible(description)}</p>}
        {logins.length > 0 && <p className="muted">Log in as {visible(logins.join(', '))}</p>}
      </div>
      <Copyable label={`the command for ${visible(name)}`} text={command} wrap />
      {shellLogins?.length !== 0 && <OpenTerminal target={name} logins={shellLogins ?? logins} />}
    </>
  );
}

function Setup({ command }: { command: string }): ReactNode {
  const [open, setOpen] = useState(false);
  return (
    <details className="card" onToggle={({ currentTarget }) => setOpen(currentTarget.open)}>
      <summary>Set up ssh, to reach targets by name</summary>
      <div className="stack tight padded">
        {open && <ClientSettings route="/v1/me/targets" />}
        <p className="muted">
          <Code>{`${command} config`}</Code> and <Code>{`${command} known-hosts`}</Code> print the same.
        </p>
      </div>
    </details>
  );
}

export function TargetsPage({ person, site }: { person: Person; site: SiteInfo }): ReactNode {
  const { data: keys } = useKeys();
  const mayAsk = useMayAsk();
  const { enabled: hasTerminal } = useTerminalOffer();
  const [typed, setTyped] = useState('');
  const phrase = useSettled(typed.trim());
  const query = { search: phrase, limit: MAX_TARGETS_SHOWN };
  const {
    data: setup,
    error,
    refetch,
  } = useQuery({
    queryKey: ['/v1/me/targets', query],
    queryFn: ({ signal }) => call<MyTargets>('GET', '/v1/me/targets', { query, signal }),
    placeholderData: keepPreviousData,
  });
  const { reachable: total = 0, matching = 0 } = setup?.counts ?? {};
  const empty =
    total > 0 ? (
      <Empty title="No target matches" />
    ) : (
      <Empty title="You cannot reach any target yet">
        {mayAsk ? <Link href="/requests">Ask for access</Link> : 'Ask whoever runs this gateway for access.'}
      </Empty>
    );
  return (
    <Page
      title="My targets"
      about={`The servers that you may reach. Copy a line into your terminal${hasTerminal ? ', or open one here' : ''}.`}
    >
      {person.identity !== null && keys?.every(({ state }) => state !== 'valid') && (
        <Notice tone="info">
          None of your keys can log in now. <Link href="/keys">Add or renew a key</Link> to use ssh.
        </Notice>
      )}
      {setup && <Setup command={sshLine(site, person.name)} />}
      {(total > 0 || typed) && (
        <Field
          label="Find"
          name="find"
          type="search"
          placeholder="Name, label or login"
          autoCapitalize="none"
          hint={phrase ? `${matching.toLocaleString('en')} of ${count(total, 'target')}` : count(total, 'target')}
          value={typed}
          onChange={({ target }) => setTyped(target.value)}
        />
      )}
      <Card>
        <Entries
          key={phrase}
          label="Targets"
          from={{ data: setup?.targets, error, refetch }}
          keyOf={({ name }) => name}
          empty={empty}
        >
          {(target) => <TargetEntry target={target} />}
        </Entries>
        {matching > MAX_TARGETS_SHOWN && (
          <footer className="muted">These are the first {MAX_TARGETS_SHOWN}. Use Find for the others.</footer>
        )}
      </Card>
      {hasTerminal && mayAsk && <TargetsOnRequest search={phrase} />}
    </Page>
  );
}
