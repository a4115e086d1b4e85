// Whether a grant covers what is asked.
import type { Moment } from '../rules/conditions.ts';
import { actionBits, type Rule } from '../rules/rules.ts';
import type { Bind, GrantedAccess, HostPort, Request, Subject, Target } from '../types.ts';
import { normalizeHost } from '../values/address.ts';

/** What a subject holds. Only a question is `approved`: it stands for a grant of anything. */
export interface Holdings extends Pick<Subject, 'grants'> {
  readonly approved?: boolean | undefined;
}

interface Asked {
  readonly target?: Target | undefined;
  readonly login?: string | undefined;
  /** One of them is enough. */
  readonly actions: number;
  /** Left out when the question is whether to log in at all. */
  readonly request?: Pick<Request, 'command' | 'destination' | 'bind'>;
}

export const isStanding = ({ approval }: Rule): boolean => !approval;

/** A rule that has become stricter holds for the grants that it gave before. */
export function endOf(grant: GrantedAccess, rule: Rule | undefined): number {
  const terms = rule?.approval?.terms;
  if (!terms || grant.approvals < terms.count || !terms.each !== !grant.command) return 0;
  return Math.min(grant.endsAt, grant.startsAt + terms.forMs);
}

/** The spelling in which the hosts of endpoints are compared. */
export function endpointHost(host: string): string | undefined {
  return host === '' || host === '*' ? '*' : normalizeHost(host)?.host;
}

function isSameEndpoint(granted: HostPort | undefined, asked: Bind | undefined): boolean {
  if (!granted || !asked || 'path' in asked) return false;
  return granted.port === asked.port && granted.host === endpointHost(asked.host);
}

function covers(grant: GrantedAccess, rule: Rule, { target, login, actions, request }: Asked): boolean {
  if ((actionBits(...grant.actions) & (rule.onTarget | rule.onGateway) & actions) === 0) return false;
  if (grant.target !== target?.name) return false;
  if (!target)
    return isSameEndpoint(grant.endpoint, actions === actionBits('listen') ? request?.bind : request?.destination);
  if (grant.login !== login) return false;
  if (!grant.command || !request) return true;
  return request.command !== undefined && Buffer.from(request.command).equals(grant.command);
}

/** Of the grants under these rules that cover it, the one that lasts longest. */
export function bestGrant(
  rules: readonly Rule[],
  { grants = [], approved }: Holdings,
  asked: Asked,
  now: Moment,
): { readonly rule: Rule; readonly id?: string } | undefined {
  if (approved) return rules[0] && { rule: ruleToAsk(rules, false)! };
  if (typeof now !== 'number') return undefined;
  let best: { rule: Rule; id: string } | undefined;
  let latest = now;
  for (const grant of grants) {
    const rule = rules.find(({ name }) => name === grant.rule);
    const end = endOf(grant, rule);
    if (end > latest && covers(grant, rule!, asked)) [best, latest] = [{ rule: rule!, id: grant.id }, end];
  }
  return best;
}

export function grantedLogins({ grants = [] }: Holdings, { name }: Target): string[] {
  return grants.flatMap(({ target, login }) => (target === name && login !== undefined ? login : []));
}

/** Of rules with `approval`: a single command where that will do, and self-elevation only where nothing else does. */
export function ruleToAsk(rules: readonly Rule[], isCommand: boolean): Rule | undefined {
  const rank = ({ approval }: Rule): number => {
    const { each, reasonOnly } = approval!.terms;
    return each ? (isCommand ? 0 : 3) : reasonOnly ? 2 : 1;
  };
  return rules.toSorted((one, other) => rank(one) - rank(other))[0];
}
