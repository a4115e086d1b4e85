// The terminals of others that a person may enter.
import type { EnterableTerminals } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { useResource } from '../../api/queries.ts';
import { visible } from '../../ui/format.ts';
import { Card, Page } from '../../ui/layout.tsx';
import { Empty, Notice } from '../../ui/states.tsx';
import { Badge } from '../../ui/values.tsx';
import { Entries } from '../entries.tsx';
import { LocalTime } from '../local-time.tsx';
import { TerminalLink } from './address.tsx';

type Terminal = EnterableTerminals['items'][number];

/** Each read asks every node. */
const EVERY_MS = 5000;
const STATES = { waiting: 'waits for moderators', paused: 'paused: a moderator is missing' };

export function StateBadge({ state }: Pick<Terminal, 'state'>): ReactNode {
  return state !== 'running' && <Badge tone="warning">{STATES[state]}</Badge>;
}

function TerminalEntry({ terminal }: { terminal: Terminal }): ReactNode {
  const { id, user, target, login, startedAt, state, guests, mayWatch, mayJoin, mayModerate, isInvited } = terminal;
  const way = (word: string, mode: 'watch' | 'join'): ReactNode => (
    <TerminalLink to={{ id, mode }} connects label={visible(`${word} ${user} on ${target}`)}>
      {word}
    </TerminalLink>
  );
  return (
    <>
      <div>
        <p className="actions">
          <strong>{visible(`${user} as ${login}@${target}`)}</strong>
          <StateBadge state={state} />
          {isInvited && <Badge tone="info">you are invited</Badge>}
        </p>
        <p className="muted">
          <LocalTime at={startedAt} />
          {guests.length > 0 && visible(` · with ${guests.join(', ')}`)}
        </p>
      </div>
      <span className="actions">
        {/* A moderator who watches moderates. */}
        {mayModerate ? way('Moderate', 'watch') : mayWatch && way('Watch', 'watch')}
        {mayJoin && way('Join', 'join')}
      </span>
    </>
  );
}

export function SharedPage(): ReactNode {
  const { data, error, refetch } = useResource<EnterableTerminals>('/v1/me/terminals', { every: EVERY_MS });
  return (
    <Page title="Shared terminals" about="The terminals that you may enter. Their owners are told when you do.">
      {data && data.silentNodes.length > 0 && (
        <Notice tone="warning">Some may be missing: {visible(data.silentNodes.join(', '))} did not answer.</Notice>
      )}
      <Card>
        <Entries
          label="Terminals"
          from={{ data: data?.items, error, refetch }}
          keyOf={({ id }) => id}
          empty={<Empty title="There is no terminal that you may enter" />}
        >
          {(terminal) => <TerminalEntry terminal={terminal} />}
        </Entries>
        {data?.hasMore && <footer className="muted">There are more. Those that need you are first.</footer>}
      </Card>
    </Page>
  );
}
