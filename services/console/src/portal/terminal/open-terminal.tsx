// The ways from the list of targets to a terminal.
import type { Page, Requestable } from '@sallyport/admin';
import { SquareTerminal } from 'lucide-react';
import type { ReactNode } from 'react';
import { useResource } from '../../api/queries.ts';
import { visible } from '../../ui/format.ts';
import { Card } from '../../ui/layout.tsx';
import { Entries } from '../entries.tsx';
import { TerminalLink, useTerminalOffer } from './address.tsx';

const MAX_OFFERS_SHOWN = 20;

export const isPattern = (target: string): boolean => /[*?]/.test(target);

/** It connects at once if there is nothing to choose. */
export function OpenTerminal({ target, logins }: { target: string; logins: readonly string[] }): ReactNode {
  return (
    useTerminalOffer().enabled && (
      <TerminalLink
        to={{ target, login: logins[0] }}
        connects={logins.length === 1 && !isPattern(target)}
        label={`Open terminal on ${visible(target)}`}
      >
        <SquareTerminal /> Open terminal
      </TerminalLink>
    )
  );
}

export function TargetsOnRequest({ search }: { search: string }): ReactNode {
  const query = { search, limit: MAX_OFFERS_SHOWN };
  const { data, error, refetch } = useResource<Page<Requestable>>('/v1/me/requestable', { query });
  const offers = data?.items.filter(({ target, actions }) => target !== null && actions.includes('shell'));
  if (!offers?.length) return null;
  return (
    <Card title="On request">
      <Entries
        label="On request"
        from={{ data: offers, error, refetch }}
        keyOf={({ rule, target }) => `${rule} ${target}`}
        empty={null}
      >
        {({ target, logins, rule }) => (
          <>
            <div>
              <strong>{visible(target!)}</strong>
              <p className="muted">The terminal asks for your reason, under the rule {visible(rule)}.</p>
            </div>
            <OpenTerminal target={target!} logins={logins} />
          </>
        )}
      </Entries>
      {data!.next !== null && <footer className="muted">Use Find for the others.</footer>}
    </Card>
  );
}
