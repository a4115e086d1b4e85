// Decisions with their reasons.
import { printable } from '@sallyport/ssh';
import type { Rule } from '../rules/rules.ts';
import type { Decision, Grant, Request } from '../types.ts';
import { formatHostPort } from '../values/address.ts';
import { ruleToAsk } from './grants.ts';

/** Of a host, path or name that a reason repeats. */
const MAX_SHOWN_LENGTH = 256;

export function denial(reason: string, rule?: Rule): Decision {
  return { decision: 'deny', rule: rule?.name ?? null, reason: printable(reason) };
}

export function shown(text: string | undefined): string {
  return text?.slice(0, MAX_SHOWN_LENGTH) ?? '';
}

/** Such as `connect to db:5432 on web1 as deploy`. Commands are left out: they are long, and may hold secrets. */
export function describe(request: Partial<Request>, login: string | undefined): string {
  const { action = 'access', target } = request;
  const endpoint = action === 'connect' ? request.destination : action === 'listen' ? request.bind : undefined;
  let text = action === 'subsystem' ? `subsystem ${shown(request.subsystem)}` : action;
  if (endpoint) {
    const where =
      'path' in endpoint ? shown(endpoint.path) : formatHostPort(shown(endpoint.host) || '*', endpoint.port);
    text += ` ${action === 'connect' ? 'to' : 'at'} ${where}`;
  }
  if (target !== undefined) text += ` ${action === 'access' ? 'to' : 'on'} ${shown(target)}`;
  return target === undefined || login === undefined ? text : `${text} as ${shown(login)}`;
}

export function noRule(request: Partial<Request>): Decision {
  return denial(`no rule allows ${describe(request, request.login)}`);
}

/** `rules` are allow rules that would match with a grant. */
export function needsApproval(request: Partial<Request>, rules: readonly Rule[], login: string | undefined): Decision {
  const approval = ruleToAsk(rules, request.action === 'exec')?.approval!.terms;
  if (!approval) return noRule(request);
  const needs = approval.reasonOnly ? 'a reason' : 'approval';
  const reason = printable(`${describe(request, login)} needs ${needs}, under rule ${approval.rule}`);
  return { decision: 'deny', rule: null, reason, approval: { ...approval, login } };
}

export function allowance(rule: Rule, request: Partial<Request>, grant: Grant, grantId?: string): Decision {
  const granted = grantId === undefined ? 'a grant' : `grant ${grantId}`;
  const how = `${grant.readOnly ? ', read-only' : ''}${rule.approval ? `, with ${granted}` : ''}`;
  const moderators = (grant.moderated ?? []).map(
    ({ rule: name, by, count }) => `, moderated by ${count} of ${shown(by.join(', '))} under rule ${name}`,
  );
  const reason = printable(`rule ${rule.name} allows ${describe(request, grant.login)}${how}${moderators.join('')}`);
  return { decision: 'allow', rule: rule.name, reason, grant, ...(grantId !== undefined && { grantId }) };
}
