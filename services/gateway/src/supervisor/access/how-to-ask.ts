// What a user is told whose denial a request could lift.
import { type Approval, formatHostPort, type HostPort } from '@sallyport/policy';
import type { KnownRequest } from '../approvals.ts';
import { sshCommand } from '../ssh-command.ts';
import type { Context } from '../state/context.ts';
import type { Access, SessionRecord } from '../state/session-record.ts';
import { requestsOf } from './grants.ts';

type Wanted = Omit<Access, 'action'> & { readonly action: string };

/** Of a tunnel or listener on the gateway. */
function endpointOf({ target, destination, bind }: Wanted): HostPort | undefined {
  const where = target === undefined ? (destination ?? bind) : undefined;
  return where && 'host' in where ? { host: where.host.toLowerCase() || '*', port: where.port } : undefined;
}

/** The user's request for time that would allow this. */
export function pendingFor({ control }: Context, session: SessionRecord, wanted: Wanted): KnownRequest | undefined {
  const where = endpointOf(wanted);
  const isThere = ({ endpoint, target, login }: KnownRequest): boolean =>
    where
      ? endpoint?.host === where.host && endpoint.port === where.port
      : target === wanted.target && login === wanted.login;
  return requestsOf(control, session.identity).find(
    (one) =>
      one.state === 'pending' &&
      one.command === null &&
      Date.parse(one.expiresAt) > Date.now() &&
      (wanted.action === 'enter' || one.actions.includes(wanted.action)) &&
      isThere(one),
  );
}

/** A word that passes the user's shell, and then the gateway's own reading. */
function word(text: string, placeholder: string): string {
  if (/^[\w.@+:/-]+$/.test(text)) return text;
  return /['"`$!]|\\\\|\\$/.test(text) ? placeholder : `"'${text}'"`;
}

/** What follows the reason of the denial. */
export function howToAsk(
  context: Context,
  session: SessionRecord,
  wanted: Wanted,
  { rule, each, login }: Approval & { readonly login?: string | undefined },
): string {
  if (each || session.identity.agent) return '';
  const pending = pendingFor(context, session, { ...wanted, login });
  if (pending) return `. Your request ${pending.id} is still pending`;
  const { target } = wanted;
  const endpoint = endpointOf(wanted);
  const usual = context.control.policy.decideWish(session.subject, { target, login, endpoint }, Date.now());
  const words = [
    word(endpoint ? formatHostPort(endpoint.host, endpoint.port) : (target ?? 'TARGET'), 'TARGET'),
    endpoint ? [] : `--login ${word(login ?? 'LOGIN', 'LOGIN')}`,
    typeof usual === 'object' && usual.approval.rule === rule ? [] : `--rule ${word(rule, 'RULE')}`,
  ];
  return `. To ask: ${sshCommand(session.user, context.signOn.address)} request ${words.flat().join(' ')} --reason TEXT`;
}
