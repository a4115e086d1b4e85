// Sessions and channels in a few words.
import type { Channel, Session } from '@sallyport/admin';
import { account, userWithAgent } from '../ui/format.ts';

/** What a channel runs or where it leads. */
export function purposeOf({ details }: Channel): string {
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
  const inner = session.channels.filter(({ login }) => login !== null).map(account);
  return [...new Set(inner)].join(', ') || account(session);
}

/** The one that says most about a session. */
export function mainChannelOf({ channels }: Session): Channel | undefined {
  return channels.find(({ kind }) => kind === 'shell' || kind === 'exec') ?? channels[0];
}
