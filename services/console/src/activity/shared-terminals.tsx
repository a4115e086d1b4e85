import type { SharedTerminal, SharedTerminals } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { call, path } from '../api/client.ts';
import { type Reading, useResource } from '../api/queries.ts';
import { Action } from '../ui/action.tsx';
import { account, visible } from '../ui/format.ts';
import { Card } from '../ui/layout.tsx';
import { Empty, Failure, Notice } from '../ui/states.tsx';
import { type Column, Table } from '../ui/table.tsx';
import { Badge, Badges, Code, Facts, SessionLink, Time } from '../ui/values.tsx';
import { ReasonField } from './channels.tsx';

type Guest = SharedTerminal['guests'][number];

/** Each read asks every node, through the store. */
const EVERY_MS = 5000;
const STATES = { running: 'running', waiting: 'waits for moderators', paused: 'paused for moderators' };

function TerminalState({ state }: Pick<SharedTerminal, 'state'>): ReactNode {
  return <Badge tone={state === 'running' ? 'good' : 'warning'}>{STATES[state]}</Badge>;
}

function moderationOf({ moderated }: SharedTerminal): string {
  return moderated.map(({ rule, by, count }) => `${count} of ${by.join(', ')} (rule ${rule})`).join('; ');
}

function PutOut({ guest: { user, session, channel, isModerator } }: { guest: Guest }): ReactNode {
  return (
    <Action
      label="Put out"
      title={`Put ${user} out of this terminal`}
      danger
      run={(body) => call('DELETE', path`/v1/sessions/${session}/channels/${channel}`, { body })}
      done={() => 'The guest was put out'}
    >
      <p>They can enter again, unless you lock them or change the policy.</p>
      {isModerator && <p>The terminal pauses if too few moderators are left.</p>}
      <ReasonField />
    </Action>
  );
}

const GUEST_COLUMNS: Column<Guest>[] = [
  { title: 'Guest', cell: ({ user }) => user },
  {
    title: 'May',
    kind: 'wide',
    cell: ({ mode, isModerator }) => (
      <Badges values={[mode === 'join' ? 'type' : 'watch', ...(isModerator ? ['moderate'] : [])]} />
    ),
  },
  { title: 'Since (UTC)', cell: ({ since }) => <Time at={since} /> },
  { title: 'Session', cell: ({ session }) => <SessionLink id={session} /> },
  { title: 'Actions', kind: 'actions', cell: (guest) => <PutOut guest={guest} /> },
];

const TERMINAL_COLUMNS: Column<SharedTerminal>[] = [
  { title: 'Session', cell: ({ session }) => <SessionLink id={session} /> },
  { title: 'State', cell: ({ state }) => <TerminalState state={state} /> },
  { title: 'User', cell: ({ user }) => user },
  { title: 'Target', cell: account },
  { title: 'Guests', kind: 'tags', cell: ({ guests }) => <Badges values={guests.map(({ user }) => user)} /> },
  { title: 'Moderators needed', kind: 'wide', cell: moderationOf },
  { title: 'Started (UTC)', cell: ({ startedAt }) => <Time at={startedAt} /> },
];

/** Says why the list may be old or incomplete. */
function Gaps({ from: { data, error, refetch } }: { from: Reading<SharedTerminals> }): ReactNode {
  if (error) return <Failure error={error} retry={refetch} />;
  if (!data?.silentNodes.length) return null;
  return (
    <Notice tone="warning">
      {visible(`Shared terminals may be missing: ${data.silentNodes.join(', ')} did not answer.`)}
    </Notice>
  );
}

/** Those of all nodes. Where nothing is shared, it shows nothing. */
export function SharedTerminalList(): ReactNode {
  const reading = useResource<SharedTerminals>('/v1/terminals', { every: EVERY_MS });
  const { items = [], hasMore } = reading.data ?? {};
  return (
    <>
      <Gaps from={reading} />
      {items.length > 0 && (
        <Card title="Shared terminals" aside={hasMore && <span className="muted">The first {items.length}</span>}>
          <div className="chapters">
            <Table label="Shared terminals" rows={items} columns={TERMINAL_COLUMNS} keyOf={({ id }) => id} />
          </div>
        </Card>
      )}
    </>
  );
}

function TerminalCard({ terminal }: { terminal: SharedTerminal }): ReactNode {
  const { id, state, guests, invited } = terminal;
  return (
    <Card title={visible(`Shared terminal on ${account(terminal)}`)} aside={<TerminalState state={state} />}>
      <Facts
        across
        rows={{
          'ID for watch and join': <Code>{id}</Code>,
          'Moderators needed': moderationOf(terminal),
          Invited: invited.length > 0 && <Badges values={invited.map(({ user, mode }) => `${user} to ${mode}`)} />,
        }}
      />
      {guests.length === 0 ? (
        <Empty title="No guest is here" />
      ) : (
        <Table label="Guests" rows={guests} columns={GUEST_COLUMNS} keyOf={(one) => `${one.session}/${one.channel}`} />
      )}
    </Card>
  );
}

/** Those of one live session, each with its guests. */
export function SharedTerminalsOf({ session }: { session: string }): ReactNode {
  const reading = useResource<SharedTerminals>('/v1/terminals', { query: { session }, every: EVERY_MS });
  return (
    <>
      <Gaps from={reading} />
      {reading.data?.items.map((terminal) => (
        <TerminalCard key={terminal.id} terminal={terminal} />
      ))}
    </>
  );
}
