import type { PolicyChange } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { call, path } from '../api/client.ts';
import { useMayEditPolicy } from '../api/identity.ts';
import { Action } from '../ui/action.tsx';
import { count } from '../ui/format.ts';

export function changeText({ revision, warnings }: PolicyChange): string {
  return `Revision ${revision} is in force${warnings.length > 0 ? `, with ${count(warnings.length, 'warning')}` : ''}`;
}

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
      <p>This makes a new policy revision. The credentials stored for the {noun} are deleted for good.</p>
    </Action>
  );
}
