// Which login a user gets who names none.
import { AskedLogin, loginFault, suggestLogin } from '../rules/logins.ts';
import type { Rule } from '../rules/rules.ts';
import type { Member } from '../rules/selectors.ts';
import type { Decision, Request } from '../types.ts';
import { isStanding } from './grants.ts';
import { denial, describe } from './wording.ts';

/** The logins that allow rules propose, in order, each once. */
export function* suggestedLogins(rules: readonly Rule[], user: Member): Generator<string> {
  const seen = new Set<string>();
  for (const rule of rules) {
    const { denies, logins } = rule;
    if (denies || !logins) continue;
    for (const pattern of logins.included) {
      const login = suggestLogin(pattern, user.name);
      if (login === undefined || seen.has(login)) continue;
      if (logins.excluded.length > 0 && !new AskedLogin(login, user.name).isIn(logins)) continue;
      seen.add(login);
      yield login;
    }
  }
}

/** A grant does not change the login that a user gets without naming one. */
export function* candidateLogins(rules: readonly Rule[], user: Member, granted: readonly string[]): Generator<string> {
  if (rules.every(isStanding)) return yield* suggestedLogins(rules, user);
  yield* new Set([...suggestedLogins(rules.filter(isStanding), user), ...granted, ...suggestedLogins(rules, user)]);
}

/**
 * Judges the login asked for or else each proposed one, until one is allowed. Failing that, gives the first denial that
 * a request could lift, or else the first.
 */
export function chooseLogin(
  request: Partial<Request>,
  rules: readonly Rule[],
  logins: Iterable<string>,
  judge: (login: string | undefined) => Decision,
): Decision {
  if (request.login !== undefined) {
    const fault = loginFault(request.login);
    return fault ? denial(`the login is not a valid name: ${fault}`) : judge(request.login);
  }
  let first: Decision | undefined;
  let liftable: Decision | undefined;
  for (const login of logins) {
    const decision = judge(login);
    if (decision.decision === 'allow') return decision;
    if (decision.approval) liftable ??= decision;
    first ??= decision;
  }
  if (liftable) return liftable;
  first ??= judge(undefined);
  const needsLogin = first.rule === null && rules.some((rule) => !rule.denies && rule.logins?.included.length);
  return needsLogin ? denial(`${describe(request, undefined)} needs a login to be named`) : first;
}
