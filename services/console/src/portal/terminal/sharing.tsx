// The parts of a terminal's toolbar for its owner and its guests.
import type { GuestView, OwnerView } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { UnguardedAction } from '../../ui/action.tsx';
import { Choice, Field, type Values } from '../../ui/fields.tsx';
import { visible } from '../../ui/format.ts';
import { Badge } from '../../ui/values.tsx';
import type { GatewayLink } from './link.ts';
import { StateBadge } from './shared-list.tsx';

const MODES = { join: 'Watch and type', watch: 'Only watch', cancel: 'Nothing: withdraw the invitation' };
/** What the gateway takes. */
const MAX_NAME_LENGTH = 256;

export function SharingFacts({
  view: { state, guests },
  children,
}: {
  view: OwnerView;
  children?: ReactNode;
}): ReactNode {
  return (
    <>
      <StateBadge state={state} />
      {children}
      {guests.length > 0 && <span className="muted">Guests: {visible(guests.join(', '))}</span>}
    </>
  );
}

export function GuestFacts({ guest }: { guest: GuestView }): ReactNode {
  return (
    <SharingFacts view={guest}>
      {guest.isModerator && <Badge tone="info">you moderate</Badge>}
      <Badge>{guest.mayType ? 'you may type' : 'read-only'}</Badge>
    </SharingFacts>
  );
}

/** Outside the screen, where no output can erase it. */
export function AboutTerminal({ text }: { text: string }): ReactNode {
  return (
    <section className="about-terminal" aria-label="What you moderate" tabIndex={0}>
      {visible(text)}
    </section>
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
  async function run({ user = '', mode }: Values): Promise<string> {
    const cancel = mode === 'cancel';
    await link.invite({ user, mode: mode === 'join' ? 'join' : 'watch', cancel });
    if (cancel) return `${user} is no longer invited`;
    return `${user} is invited, and finds this terminal under Shared, or with the command ${mode}`;
  }
  return (
    <UnguardedAction label="Invite" title="Invite someone into this terminal" run={run} done={(said) => said}>
      <Field label="User" name="user" required pattern="\s*\S+\s*" maxLength={MAX_NAME_LENGTH} />
      <Choice label="They may" name="mode" options={MODES} hint="The policy must allow it too." />
    </UnguardedAction>
  );
}
