// What moderated rules cover, and what they refuse there.
import type { Action } from '../document/schema.ts';
import { type Circumstances, loginTest, timeHolds } from '../rules/conditions.ts';
import type { Rule } from '../rules/rules.ts';
import type { Member } from '../rules/selectors.ts';
import type { Decision, Policy, Request, Target } from '../types.ts';
import type { Model } from './decide.ts';
import { denial, describe } from './wording.ts';

const NO_RULES: readonly Rule[] = [];

/** The restrictions on a user at a target, whatever the login and the time. One entry's hold for all of that server's. */
export function restrictionsOn({ index, targets }: Model, target: Target, user: Member): readonly Rule[] {
  if (index.restrictionsFor(user).length === 0) return NO_RULES;
  const entries = [target, ...targets.servers.twinsOf(target)];
  return [...new Set(entries.flatMap((entry) => index.restrictionsFor(user, entry)))];
}

/** Those that hold now. */
export function moderationOn(model: Model, target: Target, { user, now }: Circumstances): readonly Rule[] {
  const rules = restrictionsOn(model, target, user);
  return rules.length === 0 ? rules : rules.filter((rule) => timeHolds(rule, now));
}

export function moderatedRules(
  model: Model,
  ...[subject, { target: name, login }, now]: Parameters<Policy['moderatedRules']>
): string[] {
  const [user, target] = [model.users.find(subject.user, subject.groups), model.targets.find(name ?? '')];
  if (!user) return [];
  const rules = target ? restrictionsOn(model, target, user) : model.index.restrictionsFor(user);
  const covering = login === undefined ? rules : rules.filter(loginTest(login, user));
  return covering.filter(({ validUntil }) => now < validUntil).map((rule) => rule.name);
}

export function isInTerminal({ action, terminal }: Request): boolean {
  return terminal === true && (action === 'shell' || action === 'exec');
}

export function refusal(rule: Rule, why: string): Decision {
  return denial(`rule ${rule.name} requires a moderator, so ${why}`, rule);
}

const ADVICE: Partial<Record<Action | 'register', string>> = {
  shell: 'needs a terminal: use ssh -t',
  exec: 'needs a terminal: use ssh -t',
  join: 'is refused in a terminal that is not under that rule: open your own',
};

/** Why the restrictions that cover an account refuse this request, if they do. */
export function refusalBy(
  covering: readonly Rule[],
  request: Request,
  login: string | undefined,
): Decision | undefined {
  const { action, terminalRules } = request;
  if (action === 'watch' || isInTerminal(request)) return undefined;
  const rule = covering.find(({ name }) => action !== 'join' || !terminalRules?.includes(name));
  return (
    rule && refusal(rule, `${describe(request, login)} ${ADVICE[action] ?? 'is refused: only ssh -t works there'}`)
  );
}
