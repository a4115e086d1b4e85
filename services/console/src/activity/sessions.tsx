import type { Session } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { call, path } from '../api/client.ts';
import { Action } from '../ui/action.tsx';
import { account } from '../ui/format.ts';
import type { Column } from '../ui/table.tsx';
import { Badge, Code, SessionLink, Short, shown, State, type Tone } from '../ui/values.tsx';
import { purposeOf, ReasonField, TRAFFIC_COLUMNS, WatchLink } from './channels.tsx';

export function EndSession({ session, label = 'End' }: { session: Session; label?: string }): ReactNode {
  if (session.state !== 'active') return null;
  return (
    <Action
      label={label}
      title={`End this session of ${session.user}`}
      confirm="End session"
      danger
      run={(body) => call('DELETE', path`/v1/sessions/${session.id}`, { body })}
      done={() => 'The session was ended'}
    >
      <p>Its shells, commands and forwards close at once. The user can log in again unless you lock them.</p>
      <ReasonField />
    </Action>
  );
}

/** The source without its port. */
export function addressOf({ source }: Session): string {
  return source.replace(/^\[|\]?:\d+$/g, '');
}

/** The targets of an inspected jump are known only from its channels. */
export function targetsOf(session: Session): string {
  const inner = session.channels.filter(({ login }) => login !== null).map(account);
  return [...new Set(inner)].join(', ') || account(session);
}

const POST_QUANTUM: Record<Session['postQuantum'], { tone: Tone; meaning: string }> = {
  yes: { tone: 'good', meaning: 'The key exchanges with the user and with every target were post-quantum.' },
  'inbound-only': {
    tone: 'info',
    meaning:
      'The key exchange with the user was post-quantum. There is no upstream, or a tunnel or listener bypasses it.',
  },
  no: { tone: 'neutral', meaning: 'At least one key exchange was not post-quantum.' },
  unknown: { tone: 'neutral', meaning: 'The key exchange of a leg is not in the audit log.' },
};

export function PostQuantum({ session: { postQuantum } }: { session: Session }): ReactNode {
  const { tone, meaning } = POST_QUANTUM[postQuantum];
  return (
    <span title={meaning}>
      <Badge tone={tone}>{postQuantum}</Badge>
    </span>
  );
}

function Doing({ session: { channels } }: { session: Session }): ReactNode {
  const first = channels.find(({ kind }) => kind === 'shell' || kind === 'exec') ?? channels[0];
  if (!first) return shown(null);
  const purpose = purposeOf(first);
  return (
    <>
      <Badge tone="info">{first.kind}</Badge> {channels.length > 1 && <Badge>{`+${channels.length - 1}`}</Badge>}{' '}
      {purpose && <Code>{purpose}</Code>}
    </>
  );
}

export const SESSION_COLUMNS: Column<Session>[] = [
  { title: 'Session', cell: ({ id }) => <SessionLink id={id} /> },
  { title: 'State', cell: (session) => <State of={session} /> },
  { title: 'User', cell: ({ user }) => user },
  { title: 'From', cell: addressOf },
  { title: 'Target', cell: (session) => <Short>{targetsOf(session)}</Short> },
  { title: 'Post-quantum', cell: (session) => <PostQuantum session={session} /> },
  { title: 'Activity', kind: 'wide', cell: (session) => <Doing session={session} /> },
  ...TRAFFIC_COLUMNS,
  {
    title: 'Actions',
    kind: 'actions',
    cell: (session) => (
      <>
        <WatchLink channel={session.channels.findLast(({ live }) => live?.terminal)} />
        <EndSession session={session} />
      </>
    ),
  },
];
