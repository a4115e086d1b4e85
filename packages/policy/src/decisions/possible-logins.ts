// The accounts on a target that the gateway may have to log in to, for checks that must not miss one.
import type { Model } from './decide.ts';
import { byClass, usableRules } from './entering.ts';
import { suggestedLogins } from './login-choice.ts';
import type { Rule } from '../rules/rules.ts';
import type { Target } from '../types.ts';

/** Whether the rule stands in the best of circumstances, now or later. */
function counts(rule: Rule, now: number): boolean {
  return rule.denies ? !(rule.timed || rule.sources || rule.mfa) : now < rule.validUntil;
}

export function possibleLogins(model: Model, now: number): (target: Target) => readonly string[] {
  const { users, index } = model;
  return byClass(model, undefined, (target) => {
    const logins = new Set<string>();
    for (const user of [...users.all, ...users.workloads.values()]) {
      const rules = index.candidates(user, target, 'any').filter((rule) => counts(rule, now));
      for (const login of suggestedLogins(rules, user)) {
        if (!logins.has(login) && usableRules(rules, login, user).allows.length > 0) logins.add(login);
      }
    }
    return [...logins];
  });
}
