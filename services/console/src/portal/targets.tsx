import type { ClientSetup, Person, SiteInfo } from '@sallyport/admin';
import { type ReactNode, useDeferredValue, useMemo, useState } from 'react';
import { Link } from 'wouter';
import { useResource } from '../api/queries.ts';
import { sshLine } from '../api/site.ts';
import { Field } from '../ui/fields.tsx';
import { count, visible } from '../ui/format.ts';
import { Card, Page } from '../ui/layout.tsx';
import { Empty, Notice } from '../ui/states.tsx';
import { Badges, Code, Copyable } from '../ui/values.tsx';
import { Entries } from './entries.tsx';
import { useKeys } from './keys.tsx';
import { useRequestable } from './my-requests.ts';

type Target = ClientSetup['targets'][number];

function labelsOf({ labels }: Target): string[] {
  return Object.entries(labels).map(([name, value]) => `${name}=${value}`);
}

/** Those that hold every word of the phrase. */
function matching(targets: readonly Target[], phrase: string): Target[] {
  const wanted = phrase.toLowerCase().split(/\s+/);
  return targets.filter((target) => {
    const text = [target.name, target.description, ...target.logins, ...labelsOf(target)].join(' ').toLowerCase();
    return wanted.every((word) => text.includes(word));
  });
}

function TargetEntry({ target }: { target: Target }): ReactNode {
  const { name, description, logins, command } = target;
  const labels = labelsOf(target);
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
    </>
  );
}

function Setup({ setup, command }: { setup: ClientSetup; command: string }): ReactNode {
  return (
    <details className="card">
      <summary>Set up ssh, to reach targets by name</summary>
      <div className="stack tight padded">
        <p>
          Add this to <code>~/.ssh/config</code>:
        </p>
        <Copyable label="the ssh_config lines" text={setup.sshConfig} wrap />
        <p>
          Add this to <code>~/.ssh/known_hosts</code>:
        </p>
        <Copyable label="the known_hosts lines" text={setup.knownHosts} wrap />
        <p className="muted">
          <Code>{`${command} config`}</Code> and <Code>{`${command} known-hosts`}</Code> print the same.
        </p>
      </div>
    </details>
  );
}

export function TargetsPage({ person, site }: { person: Person; site: SiteInfo }): ReactNode {
  const { data: setup, error, refetch } = useResource<ClientSetup>('/v1/me/targets');
  const { data: keys } = useKeys();
  const mayAsk = Boolean(useRequestable().data?.length);
  const [typed, setTyped] = useState('');
  const phrase = useDeferredValue(typed);
  const found = useMemo(() => setup && matching(setup.targets, phrase), [setup, phrase]);
  const total = setup?.targets.length ?? 0;
  const empty =
    total > 0 ? (
      <Empty title="No target matches" />
    ) : (
      <Empty title="You cannot reach any target yet">
        {mayAsk ? <Link href="/requests">Ask for access</Link> : 'Ask whoever runs this gateway for access.'}
      </Empty>
    );
  return (
    <Page title="My targets" about="The servers that you may reach. Copy a line into your terminal.">
      {person.identity !== null && keys?.every(({ state }) => state !== 'valid') && (
        <Notice tone="info">
          None of your keys can log in now. <Link href="/keys">Add or renew a key</Link> first.
        </Notice>
      )}
      {setup && <Setup setup={setup} command={sshLine(site, person.name)} />}
      {total > 0 && (
        <Field
          label="Find"
          name="find"
          type="search"
          placeholder="Name, label or login"
          autoCapitalize="none"
          hint={phrase ? `${found!.length.toLocaleString('en')} of ${count(total, 'target')}` : count(total, 'target')}
          value={typed}
          onChange={({ target }) => setTyped(target.value)}
        />
      )}
      <Card>
        <Entries
          key={phrase}
          label="Targets"
          from={{ data: found, error, refetch }}
          keyOf={({ name }) => name}
          empty={empty}
        >
          {(target) => <TargetEntry target={target} />}
        </Entries>
      </Card>
    </Page>
  );
}
