import type { CheckedLock } from '@sallyport/admin';
import { type ReactNode, useState } from 'react';
import { ReasonField } from '../activity/channels.tsx';
import { call } from '../api/client.ts';
import { Action } from '../ui/action.tsx';
import { Choice, Field } from '../ui/fields.tsx';

export const LOCK_KINDS = { user: 'User', key: 'Key', target: 'Target', network: 'Network' };
export type LockKind = keyof typeof LOCK_KINDS;

const HINTS = {
  user: 'The name with which they log in to the gateway.',
  key: 'A public key or its SHA256: fingerprint.',
  target: 'A name, or a pattern as the policy writes it.',
  network: 'An IP address or a CIDR that users come from.',
};
const LIFETIMES = {
  '': 'Until it is lifted',
  '15m': '15 minutes',
  '1h': '1 hour',
  '8h': '8 hours',
  '1d': '1 day',
  '7d': '7 days',
};

/** What is filled in for each kind. The first is chosen to begin with. */
type Suggested = Partial<Record<LockKind, string>>;

function LockFields({ suggested }: { suggested: Suggested }): ReactNode {
  const [kind, setKind] = useState((Object.keys(suggested)[0] ?? 'user') as LockKind);
  return (
    <>
      <p>Live sessions that match end at once, and new ones are refused.</p>
      <div className="pair">
        <Choice
          label="What to lock"
          name="kind"
          options={LOCK_KINDS}
          value={kind}
          onChange={({ target }) => setKind(target.value as LockKind)}
        />
        <Choice label="For" name="expiresIn" options={LIFETIMES} />
      </div>
      <Field
        key={kind}
        label={LOCK_KINDS[kind]}
        name={kind}
        hint={HINTS[kind]}
        defaultValue={suggested[kind]}
        required
      />
      <ReasonField />
    </>
  );
}

export function LockAction({ suggested }: { suggested?: Suggested }): ReactNode {
  return (
    <Action
      label={suggested ? 'Lock' : 'New lock'}
      primary={!suggested}
      title="Lock access"
      confirm="Lock"
      danger
      run={(values) => call<CheckedLock>('POST', '/v1/locks', { body: { ...values, kind: undefined } })}
      done={({ warnings }) => ({ text: 'The lock is in force', notes: warnings.map((warning) => `But ${warning}.`) })}
    >
      <LockFields suggested={suggested ?? {}} />
    </Action>
  );
}
