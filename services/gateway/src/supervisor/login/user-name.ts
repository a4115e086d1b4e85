import type { WantedAccount } from '../../link/protocol.ts';

/** Names of users and targets have no `+`, so all between the first and the last is the login. */
const WITH_TARGET = /^([^+]*)\+(?:(.+)\+)?([^+]+)$/s;

/** `alice`, `alice+web1` or `alice+deploy+web1`. A name of any other shape is kept whole, and names no user. */
export function parseUserName(name: string): { readonly user: string; readonly wanted?: WantedAccount } {
  const [, user = name, login, target] = WITH_TARGET.exec(name) ?? [];
  return target === undefined ? { user } : { user, wanted: { target, login } };
}
