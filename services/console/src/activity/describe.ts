// Sessions and channels in a few words.
import type { Channel, Session } from '@sallyport/admin';
import { account, userWithAgent } from '../ui/format.ts';

/** What a channel runs or where it leads. */
export function purposeOf({ kind, details }: Channel): string {
  if (kind === 'guest') return `${details.mode} the terminal of ${details.owner}`;
  const { command, subsystem, destination, bind } = details;
  return String(command ?? subsystem ?? destination ?? bind ?? '');
}

export function userOf({ user, details }: Session | Channel): string {
  return userWithAgent({ user, agent: details.agent });
}

/** The source without its port. */
export function addressOf({ source }: Session): string {
  return source.replace(/^\[|\]?:\d+$/g, '');
}

/** The targets of an inspected jump are known only from its channels. */
export function targetsOf(session: Session): string {
  const inner = session.channels.filter(({ login }) => login !== null);
  const unused = session.channels.filter(({ jump, target }) => jump && !inner.some((one) => one.target === target));
  return [...new Set([...inner, ...unused].map(account))].join(', ') || account(session);
}

export function kindOf({ kind, jump }: Channel): string {
  return jump ? 'jump' : kind;
}

/** The one that says most about a session. A jump says less than what ran in it. */
export function mainChannelOf({ channels }: Session): Channel | undefined {
  const program = channels.find(({ kind }) => kind === 'shell' || kind === 'exec');
  return program ?? channels.find(({ jump }) => !jump) ?? channels[0];
}
