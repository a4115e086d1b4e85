import type { WantedAccount } from '../../link/protocol.ts';

/** `alice`, `alice+web1` or `alice+deploy+web1`. A name of any other shape is kept whole, and names no user. */
export function parseUserName(name: string): { readonly user: string; readonly wanted?: WantedAccount } {
  const [user = '', ...rest] = name.split('+');
  if (rest.length === 0 || rest.length > 2 || rest.includes('')) return { user: name };
  return { user, wanted: { target: rest.at(-1)!, login: rest.length === 2 ? rest[0] : undefined } };
}
