// Requests in words, for a terminal.
import { type Approval, formatHostPort } from '@sallyport/policy';
import { printable } from '@sallyport/ssh';
import { requestsOf } from '../access/grants.ts';
import type { KnownRequest, RequestView } from '../approvals.ts';
import type { Context } from '../state/context.ts';
import type { Access, SessionRecord } from '../state/session-record.ts';
import { sshCommand } from './client-setup.ts';
import { showDuration } from './command.ts';

type Wanted = Omit<Access, 'action'> & { readonly action: string };

/** Such as `2 of group:leads`. */
export function describeApprovers({ by, count }: Pick<Approval, 'by' | 'count'>): string {
  return printable(`${count > 1 ? `${count} of ` : ''}${by.join(', ')}`);
}

export function awaitedBy(request: RequestView): string {
  const others = request.count > 0 ? describeApprovers(request) : [];
  return [request.needsOwner ? request.user : [], others].flat().join(' and ');
}

/** The user's request for time that would allow this. */
export function pendingFor({ control }: Context, session: SessionRecord, wanted: Wanted): KnownRequest | undefined {
  const endpoint = wanted.target === undefined ? (wanted.destination ?? wanted.bind) : undefined;
  return requestsOf(control, session.identity).find(
    (one) =>
      one.state === 'pending' &&
      one.command === null &&
      Date.parse(one.expiresAt) > Date.now() &&
      (wanted.action === 'enter' || one.actions.includes(wanted.action)) &&
      (endpoint && 'host' in endpoint
        ? one.endpoint?.host === endpoint.host && one.endpoint.port === endpoint.port
        : one.target === wanted.target && one.login === wanted.login),
  );
}

/** A word that passes the user's shell, and then the gateway's own reading. */
function word(text: string, placeholder: string): string {
  if (/^[\w.@+:/-]+$/.test(text)) return text;
  return /['"`$!]|\\\\|\\$/.test(text) ? placeholder : `"'${text}'"`;
}

/** What follows the reason of a denial that a request could lift. */
export function howToAsk(
  context: Context,
  session: SessionRecord,
  wanted: Wanted,
  { rule, each, login }: Approval & { readonly login?: string | undefined },
): string {
  if (each || session.identity.agent) return '';
  const pending = pendingFor(context, session, { ...wanted, login });
  if (pending) return `. Your request ${pending.id} is still pending`;
  const endpoint = wanted.destination ?? wanted.bind;
  const onGateway = endpoint && 'host' in endpoint ? formatHostPort(endpoint.host || '*', endpoint.port) : '';
  const target = wanted.target ?? onGateway;
  const wish = {
    target: wanted.target,
    login,
    endpoint: wanted.target === undefined && endpoint && 'host' in endpoint ? endpoint : undefined,
  };
  const usual = context.control.policy.decideWish(session.subject, wish, Date.now());
  const options = [
    wanted.target === undefined ? [] : `--login ${word(login ?? 'LOGIN', 'LOGIN')}`,
    typeof usual === 'object' && usual.approval.rule === rule ? [] : `--rule ${word(rule, 'RULE')}`,
  ];
  const ssh = sshCommand(session.user, context.signOn.address);
  return `. To ask: ${[ssh, 'request', word(target, 'TARGET'), ...options.flat()].join(' ')} --reason TEXT`;
}

function stateOf(request: RequestView): string {
  const { state, approvals, expiresAt, endedBy, endReason } = request;
  const approved = approvals.length > 0 ? `, approved by ${approvals.map(({ name }) => name).join(', ')}` : '';
  if (state === 'pending') return `waits for ${awaitedBy(request)} until ${expiresAt}${approved}`;
  if (state === 'active') return `granted until ${expiresAt}${approved}`;
  return `${state === 'denied' ? `denied by ${endedBy}` : 'ended'}${endReason ? `: ${endReason}` : ''}`;
}

/** All of it, since an approver decides by this. Every line but the first is indented, so no text passes for another. */
export function describeRequest(request: RequestView): string {
  const { id, state, user, agent, target, login, endpoint, actions, rule, reason, shownCommand, source } = request;
  const where =
    endpoint === null ? `on ${target} as ${login}` : `${actions.includes('listen') ? 'at' : 'to'} ${endpoint}`;
  const time = shownCommand === null ? ` for ${showDuration(request.durationMs)}` : ', once';
  const who = agent === null ? user : `${user}'s agent ${agent}`;
  const lines = [
    printable(`${id}  ${state}  ${who}: ${actions.join(', ')} ${where}${time}`),
    shownCommand === null ? [] : `  command: ${shownCommand}`,
    reason === null ? [] : `  reason:  ${printable(reason, Infinity)}`,
    printable(`  from:    ${source}${rule === null ? '' : `, under rule ${rule}`}`),
    `  state:   ${printable(stateOf(request), Infinity)}`,
  ];
  return `${lines.flat().join('\n')}\n`;
}
