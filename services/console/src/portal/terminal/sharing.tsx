// The parts of a terminal's toolbar for its owner and its guests.
import type { GuestView } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { UnguardedAction } from '../../ui/action.tsx';
import { Choice, Field } from '../../ui/fields.tsx';
import { visible } from '../../ui/format.ts';
import { Badge } from '../../ui/values.tsx';
import type { GatewayLink } from './link.ts';

const MODES = { watch: 'Watch', join: 'Watch and type' };
const STATES = { waiting: 'waits for moderators', paused: 'paused: a moderator is missing' };

export function GuestFacts({ guest: { state, mayType, isModerator, guests } }: { guest: GuestView }): ReactNode {
  return (
    <>
      {state !== 'running' && <Badge tone="warning">{STATES[state]}</Badge>}
      {isModerator && <Badge tone="info">you moderate</Badge>}
      <Badge>{mayType ? 'you may type' : 'read-only'}</Badge>
      {guests.length > 0 && <span className="muted">Guests: {visible(guests.join(', '))}</span>}
    </>
  );
}

export function EndForAll({ link, owner }: { link: GatewayLink; owner: string }): ReactNode {
  return (
    <UnguardedAction
      label="End"
      title={`End the terminal of ${owner}`}
      confirm="End terminal"
      danger
      run={async () => link.endForAll()}
      done={() => 'The terminal is being ended'}
    >
      <p>It closes at once for its owner and all guests. The audit names you.</p>
    </UnguardedAction>
  );
}

export function Invite({ link }: { link: GatewayLink }): ReactNode {
  return (
    <UnguardedAction
      label="Invite"
      title="Invite someone into this terminal"
      run={async ({ user, mode }) => link.invite(user!, mode as keyof typeof MODES).then(() => user!)}
      done={(user) => `${user} is invited, and finds this terminal under Shared, or with the command watch`}
    >
      <Field label="User" name="user" required />
      <Choice label="They may" name="mode" options={MODES} hint="The policy must allow it too." />
    </UnguardedAction>
  );
}
