// What moderated rules cover, and what they refuse there.
import { type Circumstances, timeHolds } from '../rules/conditions.ts';
import { AskedLogin } from '../rules/logins.ts';
import type { Rule } from '../rules/rules.ts';
import type { Member } from '../rules/selectors.ts';
import type { Decision, Request, Target } from '../types.ts';
import type { Model } from './decide.ts';
import { denial, describe } from './wording.ts';

/**
 * The moderated rules about a user on a target, for any login. They cover as deny rules do. Only the time can lift one:
 * its other conditions are in the user's own hands.
 */
export function moderationOn({ index }: Model, target: Target, { user, now }: Circumstances): Rule[] {
  if (index.moderated.size === 0) return [];
  return index.candidates(user, target, 'moderated').filter((rule) => timeHolds(rule, now, true));
}

/** A rule that names no logins covers all of them, although it allows only the user's own. */
export function coversLogin({ entry, logins }: Rule, login: string | undefined, { name }: Member): boolean {
  return !entry.logins || login === undefined || new AskedLogin(login, name).mayBeIn(logins!);
}

export function isInTerminal({ action, terminal }: Request): boolean {
  return terminal === true && (action === 'shell' || action === 'exec');
}

/** Why the moderated rules that cover an account refuse this request, if they do. */
export function refusalBy(
  covering: readonly Rule[],
  request: Request,
  login: string | undefined,
): Decision | undefined {
  const { action, terminalRules } = request;
  if (action === 'watch' || isInTerminal(request)) return undefined;
  const rule = covering.find(({ name }) => action !== 'join' || !terminalRules?.includes(name));
  if (!rule) return undefined;
  const what = describe(request, login);
  const why =
    action === 'join'
      ? `${what} is refused in a terminal that is not under that rule: open your own`
      : action === 'shell' || action === 'exec'
        ? `${what} needs a terminal: use ssh -t`
        : `${what} is refused: work in a terminal, with ssh -t`;
  return denial(`rule ${rule.name} requires a moderator, so ${why}`, rule);
}
