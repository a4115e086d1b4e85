// What the portal does for the commands `watch` and `invite`, without a session of their own.
import type { Gateway } from '@sallyport/gateway';
import { HttpError } from '../../problems.ts';
import type { SocketCall } from '../../route.ts';
import type { EnterableTerminals, PageMessage } from '../../shapes/browser-terminal.ts';

type Login = Awaited<ReturnType<Gateway['web']['login']>>;

async function loginOf({ gateway, cookie, request, source }: SocketCall): Promise<Login> {
  if (!gateway.config.portal.terminal) throw new HttpError(404, 'This gateway has no terminal in the browser');
  const login = await gateway.web.login(cookie.secretOf(request)!, source);
  if (login.whyRefused) throw new HttpError(403, `This browser may not share terminals: ${login.whyRefused}`);
  if (login.restrictions.command === undefined) return login;
  throw new HttpError(403, 'A key with a forced command cannot share terminals');
}

/** It has those that need a one-time code, which is asked for on entering. So it tells nothing of what runs in one. */
export async function enterableBy(call: SocketCall): Promise<EnterableTerminals> {
  const login = await loginOf(call);
  const identity = { ...login.identity, mfa: call.person.totp === 'enrolled' };
  const { items, hasMore, silentNodes } = await call.gateway.terminals.listFor({ ...login, identity });
  return {
    items: items.map((terminal) => {
      const { id, user, target, startedAt, state, mayWatch, mayJoin, mayModerate, isInvited } = terminal;
      const guests = terminal.guests.map((guest) => guest.user);
      const rights = { mayWatch, mayJoin, mayModerate, isInvited };
      return { id, user, target, login: terminal.login, startedAt, state, guests, ...rights };
    }),
    hasMore,
    silentNodes,
  };
}

export async function invite(
  call: SocketCall,
  session: string,
  { user, mode, cancel }: Extract<PageMessage, { type: 'invite' }>,
): Promise<void> {
  await call.gateway.terminals.invite(await loginOf(call), { id: session, user, mode, cancel });
}
