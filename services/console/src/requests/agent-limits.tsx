import type { MachineKey } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { visible } from '../ui/format.ts';

function othersOf({ commands, asks, user }: MachineKey): string {
  if (asks) return `${commands?.length ? 'Any other' : 'Each'} command waits for ${user} to approve it`;
  return commands ? 'Only these commands' : `Any command that ${user} may run`;
}

/** Where an agent's key goes, and what it runs there. */
export function AgentLimits({ of: key }: { of: MachineKey }): ReactNode {
  const { targets, login, commands } = key;
  return (
    <>
      <p>{visible(`On ${targets.join(', ')}${login === null ? '' : `, as ${login}`}`)}</p>
      {commands?.map((command, index) => (
        <code key={index} className="command">
          {visible(command)}
        </code>
      ))}
      <p className="muted">{visible(othersOf(key))}</p>
    </>
  );
}
