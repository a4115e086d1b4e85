import type { PolicyChange } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { call, path } from '../api/client.ts';
import { useMayEditPolicy } from '../api/identity.ts';
import { Action } from '../ui/action.tsx';
import { changeText } from './change-text.ts';

const WHAT_GOES = {
  user: 'Their sessions end. Their password, one-time codes, certificates and tokens lie dormant for 30 days.',
  target: 'The credentials stored for the target are deleted for good.',
};

export function RemoveEntry({ noun, name }: { noun: 'user' | 'target'; name: string }): ReactNode {
  if (!useMayEditPolicy()) return null;
  return (
    <Action
      label={`Remove ${noun}`}
      title={`Remove ${name}`}
      confirm="Remove"
      danger
      run={() => call<PolicyChange>('DELETE', path`/v1/${noun}s/${name}`)}
      done={changeText}
    >
      <p>This makes a new policy revision. {WHAT_GOES[noun]}</p>
    </Action>
  );
}
