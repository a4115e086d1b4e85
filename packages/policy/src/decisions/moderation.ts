// What moderated rules cover, and what they refuse there.
import type { Action } from '../document/schema.ts';
import { type Circumstances, loginTest, timeHolds } from '../rules/conditions.ts';
import type { Rule } from '../rules/rules.ts';
import type { Decision, Policy, Request, Target } from '../types.ts';
import type { Model } from './decide.ts';
import { ALL, fitOn } from './places.ts';
import { denial, describe } from './wording.ts';

type Person = Pick<Circumstances, 'user' | 'linked'>;

/** The restrictions that name a person. */
export function restrictionsFor({ index }: Model, { user, linked }: Person): readonly Rule[] {
  const own = index.restrictionsFor(user);
  return linked ? [...new Set([...own, ...index.restrictionsFor(linked)])] : own;
}

/** Those at a target, whatever the login and the time. */
function restrictionsOn(model: Model, target: Target, person: Person): readonly Rule[] {
  const anywhere = restrictionsFor(model, person);
  if (anywhere.length === 0) return anywhere;
  // A list shows a pattern as a whole, so a rule about a few of its hosts takes nothing from it.
  const fit = fitOn(model, target);
  return anywhere.filter((rule) => fit(rule) === ALL);
}

/** Those that hold now. */
export function moderationOn(model: Model, target: Target, circumstances: Circumstances): readonly Rule[] {
  const rules = restrictionsOn(model, target, circumstances);
  return rules.length === 0 ? rules : rules.filter((rule) => timeHolds(rule, circumstances.now));
}

export function moderatedRules(
  model: Model,
  ...[{ user: name, groups, linkedGroups }, account, now]: Parameters<Policy['moderatedRules']>
): string[] {
  const [user, target] = [model.users.find(name, groups), model.targets.find(account.target ?? '')];
  if (!user) return [];
  const person = { user, linked: linkedGroups && model.users.find(name, linkedGroups) };
  const rules = target ? restrictionsOn(model, target, person) : restrictionsFor(model, person);
  const covering = account.login === undefined ? rules : rules.filter(loginTest(account.login, user));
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
  exec: 'needs a terminal: use ssh -t. File transfers cannot have one',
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
    rule && refusal(rule, `${describe(request, login)} ${ADVICE[action] ?? 'is refused: only a terminal works there'}`)
  );
}
