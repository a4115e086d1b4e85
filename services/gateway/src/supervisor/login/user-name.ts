import type { Welcome } from '../../link/protocol.ts';

/** `alice`, `alice+web1` or `alice+deploy+web1`. A name of any other shape is kept whole, and names no user. */
export function parseUserName(name: string): Welcome {
  const [user = '', ...rest] = name.split('+');
  if (rest.length > 2 || rest.includes('')) return { user: name, target: undefined, login: undefined };
  return { user, target: rest.at(-1), login: rest.length === 2 ? rest[0] : undefined };
}
